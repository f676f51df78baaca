//! The exponent q of the objective.

/// A finite exponent of at least 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Power(f64);

impl Power {
    /// k-means.
    pub const SQUARE: Self = Self(2.0);

    /// k-median.
    pub const MEDIAN: Self = Self(1.0);

    pub fn new(power: f64) -> Self {
        debug_assert!(power >= 1.0 && power.is_finite());
        Self(power)
    }

    pub fn get(self) -> f64 {
        self.0
    }

    pub fn is_square(self) -> bool {
        self.0 == 2.0
    }

    /// `distance` to this power.
    #[inline]
    pub fn of(self, distance: f64) -> f64 {
        match self.0 {
            1.0 => distance,
            2.0 => distance * distance,
            q => pow(distance, q),
        }
    }

    /// The distance that has this power.
    pub fn root(self, cost: f64) -> f64 {
        match self.0 {
            1.0 => cost,
            2.0 => cost.sqrt(),
            q => pow(cost, 1.0 / q),
        }
    }

    /// A bound on the cost of two moves in a row, given the cost of each: their roots add.
    pub fn chain(self, first: f64, second: f64) -> f64 {
        if first == 0.0 { second } else { self.of(self.root(first) + self.root(second)) }
    }

    /// The distance to this power, given its square.
    #[inline]
    pub fn of_squared(self, squared: f64) -> f64 {
        match self.0 {
            2.0 => squared,
            1.0 => squared.sqrt(),
            3.0 => squared * squared.sqrt(),
            4.0 => squared * squared,
            q => pow(squared, 0.5 * q),
        }
    }
}

/// If this were inlined, a vectorised loop would compute it at every power, and then choose.
#[inline(never)]
fn pow(base: f64, exponent: f64) -> f64 {
    base.powf(exponent)
}
