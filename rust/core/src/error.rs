//! Everything that can go wrong, in words that name the cause.

/// Why a call gave no solution.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// An argument is outside its domain.
    #[error("{0}")]
    Invalid(String),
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
