//! The limits on a shape, and the reasons for refusing one.

use crate::support::invalid::Invalid;

/// How large one shape may be.
#[derive(Clone, Copy)]
pub struct ShapeLimits {
    pub vertices: usize,
    /// For parsing it, and again for preparing it. Both can take thirty times what it is written in.
    pub memory: usize,
}

impl ShapeLimits {
    pub const NONE: Self = Self { vertices: usize::MAX, memory: usize::MAX };
}

/// Why a shape was not read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(Invalid),
    #[error("it has too many vertices")]
    TooManyVertices,
    /// With the bytes that it would take.
    #[error("it takes too much memory")]
    TooMuchMemory(usize),
}
