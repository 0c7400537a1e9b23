//! Fitting each kind of map. A kind gives one map for each group, and they average to the identity.

pub mod cells;
pub mod columns;
pub mod dual;
pub mod linear;
pub mod mixture;
mod pairing;
pub mod pins;
pub(super) mod shrinkage;
