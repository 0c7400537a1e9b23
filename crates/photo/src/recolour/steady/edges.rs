//! Whether two frames are one fixed view. Weeks apart its shadows, leaves and snow have changed, and
//! few patches match. But many edges still run the same way in the same place.

use super::thumbnail::Plane;

/// The slope, in the frame's deviations for each pixel, at which an edge counts half.
const FAINT: f32 = 0.05;
/// Unrelated frames agree by up to 0.02, and by 0.05 if they share bars and a logo.
const AGREEING: f32 = 0.07;
/// The deviations of chance by which they must agree as well, if they have few edges.
const SIGNIFICANT: f32 = 9.0;

/// The cosine and sine of twice each pixel's slope's angle, which are the same whichever side is
/// lighter. Each row's and column's mean is taken off, since unrelated frames share bars and horizons.
fn orientations(plane: &Plane) -> Vec<f32> {
    let (width, height) = (
        plane.width.saturating_sub(1),
        plane.height.saturating_sub(1),
    );
    let mut parts = [Vec::new(), Vec::new()];
    for y in 0..height {
        for x in 0..width {
            let at = |right: usize, down: usize| plane.values[(y + down) * plane.width + x + right];
            let across = 0.5 * (at(1, 0) + at(1, 1) - at(0, 0) - at(0, 1));
            let down = 0.5 * (at(0, 1) + at(1, 1) - at(0, 0) - at(1, 0));
            let square = across * across + down * down + FAINT * FAINT;
            parts[0].push((across * across - down * down) / square);
            parts[1].push(2.0 * across * down / square);
        }
    }
    for part in &mut parts {
        for row in part.chunks_mut(width.max(1)) {
            let mean = row.iter().sum::<f32>() / width as f32;
            for value in row {
                *value -= mean;
            }
        }
        for x in 0..width {
            let mean = (0..height).map(|y| part[y * width + x]).sum::<f32>() / height as f32;
            for y in 0..height {
                part[y * width + x] -= mean;
            }
        }
    }
    parts.concat()
}

/// For planes of one size.
pub(super) fn is_one_view(here: &Plane, there: &Plane) -> bool {
    let [here, there] = [here, there].map(orientations);
    let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
    let chance = here
        .iter()
        .zip(&there)
        .map(|(a, b)| (a * b).powi(2))
        .sum::<f32>()
        .sqrt();
    let sizes = (dot(&here, &here) * dot(&there, &there)).sqrt();
    dot(&here, &there) > (AGREEING * sizes).max(SIGNIFICANT * chance)
}
