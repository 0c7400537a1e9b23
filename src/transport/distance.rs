//! The distance between two clouds.

use super::Simplex;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Summary};
use crate::numeric::points::Frame;

/// Exact transport of this size takes a fraction of a second.
pub(crate) const EXACT_CELLS: usize = 2048;

pub(crate) fn check_dimensions(source: usize, target: usize) -> Result<()> {
    ensure!(
        source == target,
        "the points have {source} coordinates, but their target has {target}"
    );
    Ok(())
}

/// The 2-Wasserstein distance between two clouds: exact up to 2,048 distinct points each, and
/// between summaries of that size beyond.
pub fn distance(a: &Cloud, b: &Cloud) -> Result<f64> {
    check_dimensions(a.points.dim(), b.points.dim())?;
    let first = a.own_frame();
    let second = b.own_frame();
    let scale = [a, b]
        .map(|cloud| cloud.moments().variance().sqrt())
        .into_iter()
        .fold(f64::MIN_POSITIVE, f64::max);
    let centred = |cloud: &Cloud, frame: &Frame| {
        Summary::new(
            &cloud.enter(&Frame {
                scale,
                ..frame.clone()
            }),
            EXACT_CELLS,
        )
        .centres
    };

    let shape = Simplex::default()
        .solve(&centred(a, &first), &centred(b, &second))
        .squared_distance;
    Ok((scale * scale * shape
        + crate::numeric::points::squared_distance(&first.origin, &second.origin))
    .sqrt())
}
