//! The barycenter as the inputs' pushforwards: their rows, moved by their maps.
//!
//! The network starts from them. In many dimensions its steps and its check rest on them too.

use super::fit;
use crate::maps::TransportMap;
use crate::measure::Cloud;
use crate::model::StoredMap;
use crate::numeric::linalg::Matrix;
use crate::numeric::points::squared_distance;
use crate::problem::Run;
use rayon::prelude::*;

/// Rows of each input that a model is judged by.
pub(crate) const PROBES: usize = 16_384;

/// What the mirror steps aim at where summaries are too coarse for transport.
#[derive(Clone, Debug)]
pub(crate) struct MomentTarget {
    /// Of the mapped inputs together.
    pub covariance: Matrix,
    /// From each centred input to its image.
    pub squared_distances: Vec<f64>,
}

/// For each input of positive weight, in the frame.
pub(crate) struct Pushforwards {
    pub clouds: Vec<Cloud<f32>>,
    /// How many independent rows each stands for.
    pub rows: Vec<f64>,
    pub squared_distances: Vec<f64>,
    /// Whether the maps are by cells, whose seams show in the clouds.
    pub has_seams: bool,
}

impl Pushforwards {
    /// At most `count` rows of each input through its map, with ties split.
    fn new(run: &Run, maps: &[&TransportMap], count: usize) -> Self {
        let inputs = run.problem.active();
        let one = |index: usize| {
            let seed = run.seed.child("images").at(index);
            let rows = inputs[index].measure.thin(count, seed);
            let independent = rows.effective_rows();
            let [rows, image] = maps[index].image_of(rows, seed);
            let image = run.geometry.frame.enter(&image.points);
            let centred = run.geometry.marginals[index].centred.enter(&rows.points);
            let moves = centred.rows().zip(image.rows()).zip(&rows.masses);
            let squared_distance: f64 = moves
                .map(|((y, x), mass)| mass * squared_distance(y, x))
                .sum();
            (
                Cloud {
                    points: image,
                    masses: rows.masses,
                },
                (independent, squared_distance),
            )
        };
        let (clouds, (rows, squared_distances)) =
            (0..inputs.len()).into_par_iter().map(one).unzip();
        Self {
            clouds,
            rows,
            squared_distances,
            has_seams: false,
        }
    }

    /// The same through the linear maps.
    pub fn linear(run: &Run, count: usize) -> Self {
        Self::new(run, &Vec::from_iter(&fit::linear_maps(run)), count)
    }

    /// The same through each input's stored map.
    pub fn of_stored(run: &Run, maps: &[StoredMap], count: usize) -> Self {
        Self {
            has_seams: maps.iter().all(StoredMap::is_by_cells),
            ..Self::new(run, &fit::active(run, maps), count)
        }
    }

    /// All inputs' images, by their weights.
    pub fn pooled(&self, run: &Run) -> Cloud<f32> {
        Cloud::mixed(
            self.clouds[0].points.dim(),
            run.geometry.weights().into_iter().zip(&self.clouds),
        )
    }

    /// The same, with no more points of each than it has independent rows.
    pub fn independent(&self, run: &Run) -> Cloud<f32> {
        let mut thinned = Vec::new();
        for (cloud, rows) in self.clouds.iter().zip(&self.rows) {
            let stride = (cloud.points.len() as f64 / rows).round().max(1.0);
            thinned.push(cloud.select(0, stride as usize));
        }
        let weights = run.geometry.weights().into_iter();
        Cloud::mixed(run.problem.dim(), weights.zip(&thinned))
    }

    pub fn moment_target(&self, run: &Run) -> MomentTarget {
        MomentTarget {
            covariance: self.pooled(run).moments().covariance,
            squared_distances: self.squared_distances.clone(),
        }
    }
}
