//! Averages a ring and a square, and prints what the model says of the result.

use frbary_nn::rand::RngExt;
use frbary_nn::{Engine, Input, Measure, Method, Points, Preset, Problem, Seed, Settings, Solver};

fn main() -> frbary_nn::Result<()> {
    let ring = Measure::from_sampler(2, 20_000, Seed(0), |rng, point| {
        let (sin, cos) = (rng.random::<f64>() * std::f64::consts::TAU).sin_cos();
        point.copy_from_slice(&[cos, sin]);
    })?;
    let square = Measure::from_sampler(2, 20_000, Seed(1), |rng, point| {
        point.fill_with(|| rng.random_range(2.0..4.0));
    })?;

    let problem = Problem::new(vec![
        Input {
            name: "ring".into(),
            weight: 1.0,
            measure: ring,
        },
        Input {
            name: "square".into(),
            weight: 1.0,
            measure: square,
        },
    ])?;

    let engine = Engine::default();
    let settings = Settings::new(Method::Neural, Preset::Default, &problem);
    let model = Solver::new(&problem, Method::Neural, settings, Seed(0), engine.clone())?.run()?;

    println!("converged: {}", model.provenance().converged);
    println!(
        "a sample: {:.3?}",
        model.try_sample(1, Seed(2), &engine)?.row(0)
    );
    let probes = Points::new(2, vec![1.5, 1.5, 2.3, 1.5])?;
    println!(
        "log-density in the hole and on the rim: {:.2?}",
        model.log_density(&probes, &engine)?
    );
    Ok(())
}
