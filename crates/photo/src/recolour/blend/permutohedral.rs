//! Gaussian filtering over place and colour, on the permutohedral lattice (Adams, Baek and Davis, 2010).
//!
//! Points are lifted into the plane of six coordinates that sum to zero, which simplices of the
//! lattice tile. Values are spread onto each point's corners, blurred along the six axes, and read back.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

const DIM: usize = 5;
const CORNERS: usize = DIM + 1;

/// A lattice point. Its last coordinate follows from the others.
type Key = [i16; DIM];

pub(super) struct Permutohedral {
    /// Each point's corners, with its barycentric weights.
    corners: Vec<[(u32, f32); CORNERS]>,
    /// For each axis, each lattice point's two neighbours. A missing one has the number after the last.
    neighbours: [Vec<[u32; 2]>; CORNERS],
}

/// Into the plane, scaled so that the whole filter has a deviation of about 1.
fn lifted(point: &[f32; DIM]) -> [f32; CORNERS] {
    let scale = CORNERS as f32 * (2.0f32 / 3.0).sqrt();
    let mut lifted = [0.0; CORNERS];
    for (axis, x) in point.iter().enumerate() {
        let count = (axis + 1) as f32;
        let along = scale * x / (count * (count + 1.0)).sqrt();
        for coordinate in &mut lifted[..=axis] {
            *coordinate += along;
        }
        lifted[axis + 1] -= count * along;
    }
    lifted
}

/// The corners of the simplex that holds a `point`, each with its weight.
fn simplex(point: &[f32; DIM]) -> [(Key, f32); CORNERS] {
    let period = CORNERS as i16;
    let lifted = lifted(point);
    let mut origin = lifted.map(|x| (x / CORNERS as f32).round() as i16 * period);
    let offsets: [f32; CORNERS] = std::array::from_fn(|i| lifted[i] - f32::from(origin[i]));

    // Ranks by falling offset. Rounding may have left the plane, and the extreme coordinates mend that.
    let mut ranks = [origin.iter().sum::<i16>() / period; CORNERS];
    for i in 0..CORNERS {
        for j in i + 1..CORNERS {
            ranks[if offsets[i] < offsets[j] { i } else { j }] += 1;
        }
    }
    let mut sorted = [0.0; CORNERS];
    for i in 0..CORNERS {
        let wrap = period * ranks[i].div_euclid(period);
        ranks[i] -= wrap;
        origin[i] -= wrap;
        sorted[ranks[i] as usize] = (lifted[i] - f32::from(origin[i])) / CORNERS as f32;
    }

    std::array::from_fn(|corner| {
        let step = corner as i16;
        let key = std::array::from_fn(|i| {
            origin[i] + step - if ranks[i] + step >= period { period } else { 0 }
        });
        let weight = match corner {
            0 => 1.0 + sorted[DIM] - sorted[0],
            _ => sorted[DIM - corner] - sorted[CORNERS - corner],
        };
        (key, weight)
    })
}

/// One step along `axis`, forwards if `sign` is 1.
fn neighbour(key: &Key, axis: usize, sign: i16) -> Key {
    std::array::from_fn(|i| key[i] + if i == axis { sign * DIM as i16 } else { -sign })
}

impl Permutohedral {
    /// For `points` in units of the filter's deviation.
    pub fn new(points: &[[f32; DIM]]) -> Self {
        /// Points whose simplices are held at once.
        const PART: usize = 1 << 15;
        let mut numbers: FxHashMap<Key, u32> = FxHashMap::default();
        let mut keys = Vec::new();
        let mut corners = Vec::with_capacity(points.len());
        for part in points.chunks(PART) {
            for simplex in part.par_iter().map(simplex).collect::<Vec<_>>() {
                corners.push(simplex.map(|(key, weight)| {
                    let number = *numbers.entry(key).or_insert_with(|| {
                        keys.push(key);
                        keys.len() as u32 - 1
                    });
                    (number, weight)
                }));
            }
        }

        let missing = keys.len() as u32;
        let number = |key: Key| numbers.get(&key).copied().unwrap_or(missing);
        let neighbours = std::array::from_fn(|axis| {
            let pairs = keys
                .par_iter()
                .map(|key| [-1, 1].map(|sign| number(neighbour(key, axis, sign))));
            pairs.collect()
        });
        Self {
            corners,
            neighbours,
        }
    }

    /// Replaces each point's `channels` values by their weighted sum over the points near it.
    pub fn filter(&self, values: &mut [f32], channels: usize) {
        let mut sums = vec![0.0; (self.neighbours[0].len() + 1) * channels];
        for (corners, own) in self.corners.iter().zip(values.chunks_exact(channels)) {
            for &(number, weight) in corners {
                add_scaled(&mut sums[number as usize * channels..], own, weight);
            }
        }

        for neighbours in &self.neighbours {
            let old = sums.clone();
            for (own, pair) in sums.chunks_exact_mut(channels).zip(neighbours) {
                for &number in pair {
                    add_scaled(own, &old[number as usize * channels..], 0.5);
                }
            }
        }

        let points = values.par_chunks_exact_mut(channels).zip(&self.corners);
        points.for_each(|(own, corners)| {
            own.fill(0.0);
            for &(number, weight) in corners {
                add_scaled(own, &sums[number as usize * channels..], weight);
            }
        });
    }
}

fn add_scaled(sums: &mut [f32], values: &[f32], weight: f32) {
    for (sum, value) in sums.iter_mut().zip(values) {
        *sum += weight * value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use frbary_core::Seed;
    use frbary_core::numeric::points::squared_distance;
    use frbary_core::numeric::seed::normal;

    fn points(count: usize, spread: f32) -> Vec<[f32; DIM]> {
        let mut rng = Seed(0).rng();
        Vec::from_iter((0..count).map(|_| std::array::from_fn(|_| spread * normal(&mut rng))))
    }

    #[test]
    fn a_point_is_the_weighted_mean_of_its_corners() {
        for point in points(500, 20.0) {
            let corners = simplex(&point);
            assert!(corners.iter().all(|corner| corner.1 > -1e-4));
            for (i, wanted) in lifted(&point)[..DIM].iter().enumerate() {
                let found: f32 = corners
                    .iter()
                    .map(|(key, weight)| weight * f32::from(key[i]))
                    .sum();
                assert!((found - wanted).abs() < 1e-3);
            }
        }
    }

    #[test]
    fn it_is_near_the_gaussian_filter_by_brute_force() {
        let points = points(3000, 1.0);
        let mut values = Vec::from_iter(
            points
                .iter()
                .flat_map(|x| [f32::from(x[0] + x[3] > 0.0), 1.0]),
        );
        let given = values.clone();
        Permutohedral::new(&points).filter(&mut values, 2);
        let mut error = 0.0;
        for (point, found) in points.iter().zip(values.chunks(2)).take(100) {
            let mut sums = [0.0; 2];
            for (other, own) in points.iter().zip(given.chunks(2)) {
                add_scaled(
                    &mut sums,
                    own,
                    (-0.5 * squared_distance(point, other) as f32).exp(),
                );
            }
            error += (found[0] / found[1] - sums[0] / sums[1]).abs() / 100.0;
        }
        assert!(error < 0.02, "{error}");
    }
}
