//! Transport between densities on lattices, and their barycenter, by descent on the dual.

mod dual;
mod legendre;
mod levels;
mod map;
mod multigrid;

pub(super) use dual::Dual;
pub(super) use legendre::Legendre;
pub(super) use levels::resolved_for;
pub(crate) use levels::{CoarseToFine, GridSolution};
pub(crate) use map::GridMap;
