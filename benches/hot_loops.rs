//! The loops that a run spends its time in: `cargo bench`.

use criterion::{BatchSize, Criterion};
use frbary_nn::{
    ColourSpace, Engine, Input, Look, LookOptions, Measure, Method, Palette, Photo, Preset,
    Problem, Result, Seed, Settings, Solver, distance,
};
use std::path::Path;

fn main() -> Result<()> {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("experiments/photos");
    let peaks = Photo::read(&folder.join("peaks.jpg"))?;
    let dandelions = Photo::read(&folder.join("dandelions.jpg"))?;
    let space = ColourSpace::Srgb;

    let first = peaks.palette(1 << 16, space, None)?;
    let second = dandelions.palette(1 << 16, space, None)?;
    criterion.bench_function("k-means and simplex", |bench| {
        bench.iter(|| distance(&first, &second))
    });

    let input = |cloud| Input {
        name: String::new(),
        weight: 1.0,
        measure: Measure::Cloud(cloud),
    };
    let problem = Problem::new(vec![input(first), input(second)])?.of_colours(space)?;
    let settings = Settings::new(Method::Neural, Preset::Default, &problem);
    let engine = Engine::default();
    let solver = Solver::new(&problem, Method::Neural, settings, Seed(0), engine.clone())?;
    criterion.bench_function("first fit", |bench| {
        bench.iter(|| solver.start(&mut |_| {}))
    });

    let mut state = solver.start(&mut |_| {});
    solver.step(&mut state)?;
    criterion.bench_function("mirror step", |bench| {
        bench.iter_batched_ref(
            || state.clone(),
            |state| solver.step(state),
            BatchSize::LargeInput,
        );
    });

    let model = solver.try_finish(state)?;
    criterion.bench_function("16,384 samples", |bench| {
        bench.iter(|| model.try_sample(16_384, Seed(0), &engine))
    });

    let source = Palette::of_photo(&peaks, space, None)?;
    let target = Palette::of_photo(&dandelions, space, None)?;
    let look = Look::new(&source, &target, LookOptions::default())?;
    criterion.bench_function("table fit", |bench| {
        bench.iter(|| look.lut(peaks.profile()))
    });

    let lut = look.lut(peaks.profile())?;
    criterion.bench_function("filter", |bench| {
        bench.iter_batched_ref(
            || peaks.clone(),
            |photo| lut.apply(photo, None),
            BatchSize::LargeInput,
        );
    });

    criterion.final_summary();
    Ok(())
}
