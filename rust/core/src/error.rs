//! Everything that can go wrong, in words that name the cause.

/// Why a call gave no solution.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// An argument is outside its domain.
    #[error("{0}")]
    Invalid(String),
    /// One row or column of an argument is.
    #[error("{0}")]
    At(Box<Fault>),
    /// One of the fits of a batch failed.
    #[error("dataset {index}: {error}")]
    InDataset { index: usize, error: Box<Error> },
    /// The request would need more memory or time than its stated limit.
    #[error("{0}")]
    TooLarge(String),
    /// The capacities cannot be kept, or no way to keep them was found.
    #[error("{0}")]
    Infeasible(String),
    /// No choice of sites was found that serves every client, and this one was left out.
    #[error("client {client} cannot reach {detail}")]
    Unserved { client: usize, detail: String },
    /// The monitor asked for the run to be abandoned.
    #[error("interrupted")]
    Interrupted,
    /// The operating system refused to start the worker threads.
    #[error("could not start the worker threads: {0}")]
    Threads(String),
}

/// What is wrong with a row or a column. Its place stays apart from the words around it, since the
/// caller may know it by another number or by a name.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{before}{axis} {index}{after}")]
pub struct Fault {
    pub argument: String,
    pub before: String,
    /// "row" or "column".
    pub axis: &'static str,
    pub index: usize,
    pub after: String,
    /// Whether the value would be accepted where values may be missing.
    pub is_nan: bool,
}

impl Fault {
    /// Reads as "X is all zero in row 3", if that is what was `found`, and then the words `after`.
    pub(crate) fn in_row(argument: &str, found: &str, index: usize, after: &str) -> Self {
        let (before, after) = (format!("{argument} {found} in "), after.into());
        Self { argument: argument.into(), before, axis: "row", index, after, is_nan: false }
    }

    pub(crate) fn zero_row(argument: &str, row: usize) -> Self {
        Self::in_row(argument, "is all zero", row, ", which has no cosine distance")
    }

    pub(crate) fn error(self) -> Error {
        Error::At(Box::new(self))
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with the formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use require;
