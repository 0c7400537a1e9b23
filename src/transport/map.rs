//! Maps and distances between two clouds, from exact transport between their k-means summaries.

use super::Simplex;
use crate::error::{Result, ensure};
use crate::measure::{Cloud, Summary};
use crate::numeric::linalg::gaussian_map;
use crate::numeric::nearest::nearest;
use crate::numeric::points::{Frame, Points, add_product};
use nalgebra::DMatrix;

/// Exact transport of this size takes a fraction of a second.
const CELLS: usize = 2048;

fn check_dimensions(source: usize, target: usize) -> Result<()> {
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
            CELLS,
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

/// An estimate of the optimal map from one distribution to another.
///
/// A point goes to its cell's mean destination, plus its offset in the cell under the Gaussian map
/// between the two sides' cells. Where cells are too coarse to show shape, as in high dimensions,
/// each side is one cell and the map is affine.
///
/// ```
/// use frbary_nn::{Cloud, Points, TransportMap};
///
/// let source = Cloud::uniform(Points::new(1, vec![0.0, 1.0, 2.0])?)?;
/// let target = Cloud::uniform(Points::new(1, vec![30.0, 10.0, 11.0])?)?;
/// let moved = TransportMap::new(&source, &target)?.apply(source.points())?;
/// assert!((moved.row(1)[0] - 11.0).abs() < 1e-5);
/// # Ok::<(), frbary_nn::Error>(())
/// ```
pub struct TransportMap {
    from: Frame,
    to: Frame,
    centres: Points<f32>,
    destinations: Points<f32>,
    slope: DMatrix<f32>,
}

impl TransportMap {
    /// Fits the map.
    pub fn new(source: &Cloud, target: &Cloud) -> Result<Self> {
        check_dimensions(source.points.dim(), target.points.dim())?;
        let from = source.own_frame();
        let to = target.own_frame();
        let summarise = |cells: usize| {
            rayon::join(
                || Summary::new(&source.enter(&from), cells),
                || Summary::new(&target.enter(&to), cells),
            )
        };

        let (mut source, mut target) = summarise(CELLS);
        if source.is_coarse() {
            (source, target) = summarise(1);
        }
        Ok(Self {
            destinations: Simplex::default()
                .solve(&source.centres, &target.centres)
                .destinations(&source.centres, &target.centres),
            slope: gaussian_map(&source.within(), &target.within()).cast(),
            centres: source.centres.points,
            from,
            to,
        })
    }

    /// Moves `points`, keeping their order.
    pub fn apply(&self, points: &Points) -> Result<Points> {
        check_dimensions(points.dim(), self.centres.dim())?;
        let points = self.from.enter(points);
        let cells = nearest(&points, &self.centres);
        let mut moved = self.destinations.select(cells.iter().copied());
        for ((out, point), cell) in moved.rows_mut().zip(points.rows()).zip(cells) {
            add_product(out, self.slope.as_slice(), point, 1.0);
            add_product(out, self.slope.as_slice(), self.centres.row(cell), -1.0);
        }
        Ok(self.to.leave(&moved))
    }
}
