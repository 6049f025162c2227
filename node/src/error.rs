use std::sync::Arc;

use crate::log::{Invalid, MessageId, StoreError};

/// Why something could not be done with a log.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No log takes this message.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// The message can be inserted once this parent is there.
    #[error("the parent {0} is missing")]
    MissingParent(MessageId),
    /// The `apply` hook has refused the message or one of its ancestors.
    #[error("the message is refused: {0}")]
    Refused(String),
    /// The disk, the folder or an address has failed. The text says how.
    #[error("{0}")]
    Environment(Arc<str>),
    /// The log has been closed.
    #[error("the log is closed")]
    Closed,
}

impl Error {
    pub(crate) fn environment(cause: impl Into<anyhow::Error>) -> Self {
        Self::Environment(format!("{:#}", cause.into()).into())
    }
}

#[doc(hidden)]
impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self::environment(anyhow::Error::from(error).context("the store failed"))
    }
}

#[doc(hidden)]
impl From<anyhow::Error> for Error {
    fn from(error: anyhow::Error) -> Self {
        Self::environment(error)
    }
}
