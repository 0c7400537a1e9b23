//! Telling a photo's scenery from its things. Things keep their colours under a natural grade, and
//! each kind of scenery goes on to the palette of its like.

mod dino;
mod finder;
mod kinds;
mod shared;
mod study;
mod target;

pub use finder::SubjectFinder;
pub use kinds::KINDS;
pub use shared::Subjects;
pub use study::Study;
pub(super) use target::Scenery;
