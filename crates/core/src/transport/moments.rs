//! The potential to an input whose map to the barycenter is known.
//!
//! Those maps average to the identity, so all that the mean potential has left to say is how the
//! current density differs from the mapped inputs. Samples resolve the Gaussian part of that in
//! any dimension.

use super::potential::{Solution, Source, Transport, WarmStart};
use crate::numeric::linalg::{Matrix, gaussian_map, half_form};
use crate::numeric::seed::Seed;

pub(crate) struct ToMoments {
    /// The barycenter's. Its mean is the origin.
    pub covariance: Matrix,
}

impl Transport for ToMoments {
    fn needs_draws(&self) -> bool {
        false
    }

    fn solve(&self, source: &Source, _: &mut WarmStart, _: Seed) -> Solution {
        let map = gaussian_map(&source.moments.covariance, &self.covariance);
        let shift = &map * &source.moments.mean;
        let potential = |x: &[f32]| {
            half_form(&map, x)
                - x.iter()
                    .zip(&shift)
                    .map(|(&x, shift)| f64::from(x) * shift)
                    .sum::<f64>()
        };
        Solution {
            potential: source.places.rows().map(|x| potential(x) as f32).collect(),
            squared_distance: source.squared_distance(
                self.covariance.trace(),
                (&map * &source.moments.covariance).trace(),
            ),
        }
    }
}
