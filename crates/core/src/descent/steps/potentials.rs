//! The weighted mean of the potentials to the inputs.
//!
//! Many inputs take turns. A step solves one share of them and keeps the others' last potentials,
//! and what the solved ones have changed by stands for the rest, as in SAGA (Defazio et al., 2014).

use super::step::{Step, Targets};
use crate::numeric::points::dot;
use crate::transport::{Solution, Source, WarmStart};
use rayon::prelude::*;

/// Inputs solved together, which bounds the potentials held at once. A turn has at least as many.
const GROUP: usize = 32;
/// The most numbers that are kept of all potentials together: 128 MB.
const MOST_KEPT: usize = 1 << 25;

/// Each input's last solution on the buffer, if they take turns.
#[derive(Clone, Debug, Default)]
pub(crate) struct Potentials(pub Vec<Solution>);

/// Takes `weight` times a Brenier potential, less its mean, from `sum`.
fn subtract(sum: &mut [f32], potential: &[f32], weight: f64, source: &Source) {
    let level = source.weights.mean(potential) as f32;
    for (phi, u) in sum.iter_mut().zip(potential) {
        *phi -= weight as f32 * (u - level);
    }
}

/// The most steps that an input waits. Under a heavy momentum, older potentials set off a swing.
fn most_turns(momentum: f64) -> usize {
    if momentum <= 0.5 { 5 } else { 2 }
}

impl Potentials {
    /// The mean Kantorovich potential, and the squared distance to each input.
    pub(crate) fn mean(
        &mut self,
        source: &Source,
        targets: &Targets,
        step: &mut Step,
        momentum: f64,
    ) -> (Vec<f32>, Vec<f64>) {
        let Targets {
            transports: targets,
            weights,
        } = targets;
        let (number, seed) = (step.number, step.seed.child("transport"));
        let count = targets.len();
        let turns = if count * source.places.len() <= MOST_KEPT {
            (count / GROUP).clamp(1, most_turns(momentum))
        } else {
            1
        };
        let are_known = turns > 1 && self.0.len() == count;
        let always_goes = |input: usize| !are_known || weights[input] * count as f64 > turns as f64;
        let mut due = Vec::from_iter(step.warm_starts[..count].iter_mut().enumerate());
        due.retain(|&(input, _)| always_goes(input) || (input + number).is_multiple_of(turns));

        let mut sum = Vec::from_iter(source.places.rows().map(|x| 0.5 * dot(x, x)));
        let mut squared_distances = vec![0.0; count];
        if are_known {
            for (input, last) in self.0.iter().enumerate() {
                subtract(&mut sum, &last.potential, weights[input], source);
                squared_distances[input] = last.squared_distance;
            }
        }

        for group in due.chunks_mut(GROUP) {
            let solve = |(input, warm): &mut (usize, &mut WarmStart)| {
                (*input, targets[*input].solve(source, warm, seed.at(*input)))
            };
            for (input, solution) in group.par_iter_mut().map(solve).collect::<Vec<_>>() {
                // The kept potentials are half of `turns + 1` steps old on average, and one
                // turn's changes are one step's for all.
                let lead = if always_goes(input) {
                    1.0
                } else {
                    0.5 * (turns + 1) as f64
                };
                subtract(&mut sum, &solution.potential, lead * weights[input], source);
                squared_distances[input] = solution.squared_distance;
                if are_known {
                    subtract(
                        &mut sum,
                        &self.0[input].potential,
                        -lead * weights[input],
                        source,
                    );
                    self.0[input] = solution;
                } else if turns > 1 {
                    self.0.push(solution);
                }
            }
        }
        (sum, squared_distances)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::density::ImportanceWeights;
    use crate::measure::Cloud;
    use crate::numeric::points::Points;
    use crate::numeric::seed::Seed;
    use crate::transport::Transport;

    /// Its potential is `x` times the first mass, which the test raises at a steady rate.
    struct Drifting;

    impl Transport for Drifting {
        fn needs_draws(&self) -> bool {
            false
        }

        fn solve(&self, source: &Source, warm: &mut WarmStart, _: Seed) -> Solution {
            warm.step += 1.0;
            let slope = source.draws.masses[0] as f32;
            Solution {
                potential: vec![-slope, slope],
                squared_distance: 0.0,
            }
        }
    }

    #[test]
    fn turns_follow_a_steady_drift_exactly_with_a_fifth_of_the_solves() {
        let targets = Targets {
            transports: Vec::from_iter((0..200).map(|_| Box::new(Drifting) as Box<dyn Transport>)),
            weights: vec![0.005; 200],
        };
        let mut warm_starts = vec![WarmStart::default(); 200];
        let places = Points::collect(1, [-1.0, 1.0]);
        let weights = ImportanceWeights {
            masses: vec![0.5; 2],
            log_total: 0.0,
        };
        let mut potentials = Potentials::default();
        for step in 1..=11 {
            let mut draws = Cloud::even(places.clone());
            let moments = draws.moments();
            draws.masses[0] = step as f64;
            let source = Source {
                places: &places,
                weights: &weights,
                moments,
                draws,
                batches: Vec::new(),
            };
            let mut asked = Step {
                number: step,
                size: 1.0,
                cooling: 1.0,
                seed: Seed(0),
                warm_starts: &mut warm_starts,
            };
            let (mean, _) = potentials.mean(&source, &targets, &mut asked, 0.5);
            assert!(
                step <= 5 || (0.5 - mean[1] - step as f32).abs() < 1e-3,
                "{step}: {mean:?}"
            );
        }
        assert!(warm_starts.iter().all(|warm| warm.step == 3.0));
    }
}
