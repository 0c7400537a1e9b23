//! What both kinds of dual must do, at random weights.

use super::inputs::Inputs;
use super::neural::NeuralDual;
use super::ridges::RidgeDual;
use super::trainer::Dual;
use crate::learning::tensors::values;
use crate::learning::{Parameters, gradient};
use crate::maps::groups::Groups;
use crate::maps::map::Shape;
use crate::measure::Cloud;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::{Seed, normal};
use burn::tensor::Device;
use std::borrow::Cow;

/// Three inputs of unlike weights and covariances.
fn inputs() -> Inputs {
    let mut rng = Seed(0).rng();
    let group = |(stretched, weight): (usize, f64)| {
        let rows = Points::collect(3, (0..900).map(|_| f64::from(normal(&mut rng))));
        let rows = rows.map(|axis, x| if axis == stretched { 1.5 * x } else { x });
        (Cow::Owned(Cloud::even(rows)), weight)
    };
    let groups = Groups::new(
        [0.2, 0.3, 0.5].into_iter().enumerate().map(group).collect(),
        1000,
    );
    Inputs::new(&groups.split(Seed(1)), &groups)
}

fn jittered<D: Dual>(dual: D, deviation: f32) -> D {
    Parameters::of(&dual)
        .jittered(deviation, Seed(2))
        .put_in(dual)
}

fn apply(shape: Shape, points: &Points<f32>) -> Points<f32> {
    match shape {
        Shape::Ridges(map) => map.apply(points),
        Shape::Neural(map) => map.apply(points),
        _ => panic!("a dual gives one of those"),
    }
}

/// A map is the gradient of the conjugate, and the maps on from the barycenter average to the identity.
fn check_maps(dual: &impl Dual, inputs: &Inputs) {
    let rows = &inputs.each[0].held_out.points;
    let middle = apply(dual.shape(0, None), rows);
    let linear = rows.multiplied(&inputs.each[0].inverse);
    assert!(squared_distance(middle.values(), linear.values()) > 1e-3);
    for axis in 0..3 {
        let nudged = |by: f32| rows.map(|own, y| if own == axis { y + by } else { y });
        let [lower, upper] = [-0.01, 0.01].map(|by| dual.conjugates(0, &nudged(by)));
        for ((x, lower), upper) in middle.rows().zip(lower).zip(upper) {
            assert!(((upper - lower) / 0.02 - x[axis]).abs() < 2e-3);
        }
    }

    let mut mean = vec![0.0; middle.values().len()];
    for (anchor, input) in inputs.each.iter().enumerate() {
        let images = apply(dual.shape(0, Some(anchor)), rows);
        assert!(anchor > 0 || squared_distance(images.values(), rows.values()) < 1e-7);
        for (sum, y) in mean.iter_mut().zip(images.values()) {
            *sum += input.weight * y;
        }
    }
    assert!(squared_distance(&mean, middle.values()) < 1e-5);
}

/// The loss has the dual's gradient in all `but` the parameters of these numbers.
fn check_gradient<D: Dual>(dual: &D, inputs: &Inputs, but: &[usize]) {
    let batch = inputs.batch(0, 2, Seed(3), &Device::flex());
    let value = |weights: Parameters| {
        let dual = weights.put_in(dual.clone());
        let mut total = 0.0;
        for (place, &input) in batch.inputs.iter().enumerate() {
            let rows = Points::collect(3, values(batch.rows.clone().narrow(0, place, 1)));
            let sum: f64 = dual
                .conjugates(input, &rows)
                .into_iter()
                .map(f64::from)
                .sum();
            total += f64::from(inputs.each[input].weight) * sum / rows.len() as f64;
        }
        total
    };
    let mut found = gradient(dual, 1, |dual, _| dual.loss(&batch));
    for &number in but {
        found.0[number] = found.0[number].zeros_like();
    }
    found.assert_gradient_of(value, &Parameters::of(dual), 2e-3);
}

#[test]
fn ridges_are_a_dual() {
    let inputs = inputs();
    let dual = jittered(RidgeDual::new(&inputs, Seed(4)), 0.02);
    check_maps(&dual, &inputs);
    check_gradient(&dual, &inputs, &[]);
}

#[test]
fn networks_are_a_dual() {
    let inputs = inputs();
    let mut dual = jittered(NeuralDual::new(&inputs, 8, Seed(4)), 0.03);
    // An untrained guesser needs more.
    dual.networks.polishing_steps = 16;
    check_maps(&dual, &inputs);
    // The guesser's two layers and its output, on which the dual does not depend.
    check_gradient(&dual, &inputs, &[8, 9, 10, 11, 13]);
}
