//! Holding back corrections that would make a clip rougher than it was.
//!
//! Fog or smoke changes just the patches that can still be followed, and those then misstate the
//! whole frame. So each frame's mean is worked out as it would be after its correction.

use super::smooth::nearest;
use frbary_core::colour::Colour;

/// Rounds in which corrections about a rough step are weakened, and the share that each leaves.
const ROUNDS: usize = 40;
const LEFT: f32 = 0.8;
/// Steps of fewer levels than this do not show.
const UNSEEN: f32 = 0.3;

/// A frame's mean colour in levels of 255, and what its correction adds to that.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub mean: Colour,
    pub change: Colour,
}

impl Outcome {
    /// The largest change in a channel's mean from here to the `next`, with these shares of their corrections.
    fn step(self, next: Self, [own, theirs]: [f32; 2]) -> f32 {
        let step =
            |c: usize| next.mean[c] + theirs * next.change[c] - self.mean[c] - own * self.change[c];
        (0..3).map(|c| step(c).abs()).fold(0.0, f32::max)
    }
}

/// For each step between frames, the largest that the input has within about `window` frames.
fn roughest(outcomes: &[Outcome], window: usize) -> Vec<f32> {
    let steps = Vec::from_iter(
        outcomes
            .windows(2)
            .map(|pair| pair[0].step(pair[1], [0.0; 2])),
    );
    let largest = |step: usize| {
        steps[nearest(step, window, steps.len())]
            .iter()
            .copied()
            .fold(UNSEEN, f32::max)
    };
    (0..steps.len()).map(largest).collect()
}

/// The share of each frame's correction that leaves no step larger than the input has near it.
pub(super) fn shares(outcomes: &[Outcome], window: usize) -> Vec<f32> {
    let limits = roughest(outcomes, window);
    let mut shares = vec![1.0; outcomes.len()];
    for _ in 0..ROUNDS {
        let mut factors = vec![1.0f32; shares.len()];
        for (step, &limit) in limits.iter().enumerate() {
            if outcomes[step].step(outcomes[step + 1], [shares[step], shares[step + 1]]) > limit {
                // The shares must change gently, or they would make steps themselves.
                for frame in nearest(step + 1, 2 * window, shares.len()) {
                    let distance = (frame as f32 - step as f32 - 0.5).abs() / window as f32;
                    factors[frame] = factors[frame].min(LEFT + (1.0 - LEFT) * distance);
                }
            }
        }
        if factors.iter().all(|&factor| factor == 1.0) {
            break;
        }
        for (share, factor) in shares.iter_mut().zip(factors) {
            *share *= factor;
        }
    }
    shares
}

/// Under a lock, the share of each step's own correction that is kept. Undoing a camera's
/// exposure rightly makes a pan's mean change more, so only a jump is held back.
pub(super) fn shares_of_steps(outcomes: &[Outcome], window: usize) -> Vec<f32> {
    let share = |(pair, roughest): (&[Outcome], f32)| {
        let [before, after] = [[0.0; 2], [1.0; 2]].map(|shares| pair[0].step(pair[1], shares));
        let limit = roughest.max(before + 2.0);
        if after > limit {
            (limit - before) / (after - before)
        } else {
            1.0
        }
    };
    outcomes
        .windows(2)
        .zip(roughest(outcomes, window))
        .map(share)
        .collect()
}
