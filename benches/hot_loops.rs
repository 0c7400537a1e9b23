//! The loops that a run spends its time in: `cargo bench`.

use divan::{Bencher, Divan};
use frbary_nn::{
    Cloud, ColourSpace, Engine, Input, Look, LookOptions, Measure, Method, Palette, Photo, Preset,
    Problem, Seed, Settings, Solver, distance,
};
use std::path::Path;

const SPACE: ColourSpace = ColourSpace::Srgb;

fn main() {
    Divan::default().sample_count(10).config_with_args().main();
}

fn photos() -> [Photo; 2] {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("experiments/photos");
    ["peaks.jpg", "dandelions.jpg"].map(|name| Photo::read(&folder.join(name)).unwrap())
}

fn colours() -> [Cloud; 2] {
    photos().map(|photo| photo.palette(1 << 16, SPACE, None).unwrap())
}

fn problem() -> Problem {
    let inputs = colours().map(|cloud| Input {
        name: String::new(),
        weight: 1.0,
        measure: Measure::Cloud(cloud),
    });
    let problem = Problem::new(inputs.into()).unwrap();
    problem.of_colours(SPACE).unwrap()
}

fn solver(problem: &Problem) -> Solver<'_> {
    let settings = Settings::new(Method::Neural, Preset::Default, problem);
    Solver::new(
        problem,
        Method::Neural,
        settings,
        Seed(0),
        Engine::default(),
    )
    .unwrap()
}

fn look(photos: &[Photo; 2]) -> Look {
    let [source, target] = photos
        .each_ref()
        .map(|photo| Palette::of_photo(photo, SPACE, None).unwrap());
    Look::new(&source, &target, LookOptions::default()).unwrap()
}

#[divan::bench]
fn k_means_and_simplex(bencher: Bencher) {
    let [first, second] = colours();
    bencher.bench_local(|| distance(&first, &second));
}

#[divan::bench]
fn first_fit(bencher: Bencher) {
    let problem = problem();
    let solver = solver(&problem);
    bencher.bench_local(|| solver.start(&mut |_| {}));
}

#[divan::bench]
fn mirror_step(bencher: Bencher) {
    let problem = problem();
    let solver = solver(&problem);
    let mut state = solver.start(&mut |_| {});
    solver.step(&mut state).unwrap();
    bencher
        .with_inputs(|| state.clone())
        .bench_local_refs(|state| solver.step(state));
}

#[divan::bench]
fn sampling(bencher: Bencher) {
    let model = solver(&problem()).run().unwrap();
    bencher.bench_local(|| model.try_sample(16_384, Seed(0), &Engine::default()));
}

#[divan::bench]
fn table_fit(bencher: Bencher) {
    let photos = photos();
    let look = look(&photos);
    bencher.bench_local(|| look.lut(photos[0].profile()));
}

#[divan::bench]
fn filter(bencher: Bencher) {
    let photos = photos();
    let lut = look(&photos).lut(photos[0].profile()).unwrap();
    bencher
        .with_inputs(|| photos[0].clone())
        .bench_local_refs(|photo| lut.apply(photo, None));
}
