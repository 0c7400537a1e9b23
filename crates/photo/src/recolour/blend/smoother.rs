//! Smoothing that stops at edges, however far away they are: weighted least squares, solved a
//! line at a time (Min et al., 2014).

use frbary_core::colour::Colour;
use frbary_core::numeric::points::squared_distance;

/// Passes along the rows and then the columns. Each reaches half as far as the last, and so evens
/// out the streaks that it left.
const PASSES: i32 = 3;

/// How closely each pixel of an image is tied to the one before it, from 0 to 1.
pub(super) struct Smoother {
    width: usize,
    to_left: Vec<f32>,
    to_above: Vec<f32>,
}

impl Smoother {
    /// Neighbours whose `colours` differ by much more than `step` are not tied.
    pub fn new(colours: &[Colour], width: usize, step: f32) -> Self {
        let tie = |a: usize, b: usize| {
            (-(squared_distance(&colours[a], &colours[b]) as f32 / (step * step)).min(30.0)).exp()
        };
        let mut smoother = Self {
            width,
            to_left: vec![0.0; colours.len()],
            to_above: vec![0.0; colours.len()],
        };
        for pixel in 0..colours.len() {
            if pixel % width > 0 {
                smoother.to_left[pixel] = tie(pixel, pixel - 1);
            }
            if pixel >= width {
                smoother.to_above[pixel] = tie(pixel, pixel - width);
            }
        }
        smoother
    }

    /// Smooths `(pixels, channels)` where the image is plain, over about `reach` times its side.
    pub fn smooth(&self, values: &mut [f32], reach: f32) {
        for pass in 0..PASSES {
            let stiffness = reach * reach * self.to_left.len() as f32 / 4.0_f32.powi(pass);
            solve(values, &self.to_left, 1, stiffness);
            solve(values, &self.to_above, self.width, stiffness);
        }
    }
}

/// Solves `(I + stiffness L) u = values` in place, by Thomas's algorithm. `L` is the Laplacian of
/// chains in which each pixel has one of the `ties` to the pixel `stride` before it.
fn solve(values: &mut [f32], ties: &[f32], stride: usize, stiffness: f32) {
    let channels = values.len() / ties.len();
    // A pixel's value becomes a mean of those before it, which has this weight.
    let mut weights = vec![1.0; ties.len()];
    for pixel in stride..ties.len() {
        let (tie, before) = (stiffness * ties[pixel], weights[pixel - stride]);
        let carried = tie * before / (tie + before);
        weights[pixel] += carried;
        let share = carried / weights[pixel];
        let (earlier, own) = values.split_at_mut(pixel * channels);
        for (value, other) in own[..channels]
            .iter_mut()
            .zip(&earlier[(pixel - stride) * channels..])
        {
            *value += share * (other - *value);
        }
    }
    for pixel in (stride..ties.len()).rev() {
        let tie = stiffness * ties[pixel];
        let share = tie / (tie + weights[pixel - stride]);
        let (earlier, own) = values.split_at_mut(pixel * channels);
        for (value, other) in earlier[(pixel - stride) * channels..]
            .iter_mut()
            .zip(&own[..channels])
        {
            *value += share * (other - *value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::{DMatrix, DVector};

    #[test]
    fn chains_are_solved_as_a_dense_system_is() {
        let ties = [0.0, 0.0, 0.9, 0.2, 0.0, 1.0, 0.5, 0.01];
        let mut values = [3.0, -1.0, 0.5, 2.0, 7.0, 0.0, 1.0, 4.0];
        let mut system = DMatrix::<f32>::identity(8, 8);
        for (pixel, tie) in ties.into_iter().enumerate().skip(2) {
            let difference = DVector::from_fn(8, |own, _| {
                f32::from(own == pixel) - f32::from(own + 2 == pixel)
            });
            system += &difference * difference.transpose() * (5.0 * tie);
        }
        let wanted = system.try_inverse().unwrap() * DVector::from_row_slice(&values);
        solve(&mut values, &ties, 2, 5.0);
        assert!((DVector::from_row_slice(&values) - wanted).amax() < 1e-5);
    }
}
