//! The two kinds of work.

/// The kind of work that a thread does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Work {
    /// Takes microseconds, and a caller waits for it.
    Foreground,
    /// Takes milliseconds or more.
    Background,
}
