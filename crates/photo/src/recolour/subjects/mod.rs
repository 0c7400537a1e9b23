//! Finding the subjects of photos, such as sky, trees and skin, so that each can be matched to its like.

mod dino;
mod finder;
mod grouping;
mod known;
mod shared;
mod target;

pub use finder::{Study, SubjectFinder};
pub use shared::Subjects;
pub(super) use target::SubjectTarget;
