//! The one error type. Every message names the file, the place in it and the cause.

use std::fmt::Display;
use std::path::{Path, PathBuf};

/// What can go wrong.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused to read or write `path`.
    #[error("{path}: {source}")]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// The system's reason.
        source: std::io::Error,
    },
    /// The content or name of `path` cannot be used.
    #[error("{path}: {cause}")]
    File {
        /// The file.
        path: PathBuf,
        /// Where in the file, and why.
        cause: String,
    },
    /// An argument or setting cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// The work was stopped through its [`Cancel`](crate::Cancel).
    #[error("the work was cancelled")]
    Cancelled,
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// An argument or setting cannot be used, for this `cause`.
    #[doc(hidden)]
    pub fn invalid(cause: impl Display) -> Self {
        Self::Invalid(cause.to_string())
    }

    /// The file at `path` cannot be used, for this `cause`.
    #[doc(hidden)]
    pub fn file(path: &Path, cause: impl Display) -> Self {
        Self::File {
            path: path.into(),
            cause: cause.to_string(),
        }
    }

    /// The system refused to read or write `path`.
    #[doc(hidden)]
    pub fn io(path: &Path, source: std::io::Error) -> Self {
        Self::Io {
            path: path.into(),
            source,
        }
    }

    /// Blames `path`, unless the error already names a file.
    #[must_use]
    #[doc(hidden)]
    pub fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Invalid(cause) => Self::file(path, cause),
            named => named,
        }
    }
}

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
#[doc(hidden)]
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
