//! Small inputs, and ways to run the solver and the binary on them.

use frbary_nn::rand::RngExt;
use frbary_nn::{
    Cloud, Engine, Input, Measure, Method, Model, Points, Preset, Problem, Seed, Settings, Solver,
};
use image::{DynamicImage, Rgb, RgbImage};
use std::io::Write;
use std::path::{MAIN_SEPARATOR, PathBuf};
use std::process::Command;

pub fn cloud(dim: usize, values: impl IntoIterator<Item = f64>) -> Cloud {
    Cloud::uniform(Points::new(dim, values.into_iter().collect()).unwrap()).unwrap()
}

/// `count` points, `change(axis, u)` of uniform numbers `u`.
pub fn scatter(dim: usize, count: usize, seed: u64, change: impl Fn(usize, f64) -> f64) -> Cloud {
    let mut rng = Seed(seed).rng();
    cloud(
        dim,
        (0..dim * count).map(|index| change(index % dim, rng.random())),
    )
}

pub fn normals(dim: usize, count: usize, seed: u64, mean: f64, deviation: f64) -> Cloud {
    let mut rng = Seed(seed).rng();
    cloud(
        dim,
        (0..dim * count).map(|_| mean + deviation * normal(&mut rng)),
    )
}

pub fn problem(inputs: impl IntoIterator<Item = (f64, Measure)>) -> Problem {
    let input = |(index, (weight, measure))| Input {
        name: format!("input {index}"),
        weight,
        measure,
    };
    Problem::new(inputs.into_iter().enumerate().map(input).collect()).unwrap()
}

pub fn evenly(clouds: impl IntoIterator<Item = Cloud>) -> Problem {
    problem(clouds.into_iter().map(|cloud| (1.0, Measure::Cloud(cloud))))
}

pub fn solve_with(problem: &Problem, method: Method, change: impl FnOnce(&mut Settings)) -> Model {
    let mut settings = Settings::new(method, Preset::Fast, problem);
    change(&mut settings);
    Solver::new(problem, method, settings, Seed(1), Engine::default())
        .unwrap()
        .run()
        .unwrap()
}

pub fn solve(problem: &Problem, method: Method) -> Model {
    solve_with(problem, method, |_| {})
}

pub fn samples(model: &Model) -> Cloud {
    Cloud::uniform(
        model
            .try_sample(30_000, Seed(2), &Engine::default())
            .unwrap(),
    )
    .unwrap()
}

/// The W2 distance between one coordinate of `points` and the distribution with this quantile function.
pub fn quantile_error(points: &Cloud, axis: usize, quantile: impl Fn(f64) -> f64) -> f64 {
    let sorted = sorted(points, axis);
    let count = sorted.len() as f64;
    (sorted
        .iter()
        .enumerate()
        .map(|(rank, x)| (x - quantile((rank as f64 + 0.5) / count)).powi(2))
        .sum::<f64>()
        / count)
        .sqrt()
}

#[track_caller]
pub fn assert_near(found: f64, wanted: f64, tolerance: f64) {
    assert!(
        (found - wanted).abs() <= tolerance,
        "{found} is not within {tolerance} of {wanted}"
    );
}

/// Gradients with a little noise, between `low` and `high` in each channel.
pub fn picture(low: [f32; 3], high: [f32; 3]) -> RgbImage {
    let mut rng = Seed(5).rng();
    RgbImage::from_fn(160, 120, |x, y| {
        let u = x as f32 / 159.0;
        let v = y as f32 / 119.0;
        Rgb(std::array::from_fn(|c| {
            (low[c] + (high[c] - low[c]) * [u, v, 0.5 * (u + v)][c] + rng.random_range(-2.0..2.0))
                as u8
        }))
    })
}

pub fn warm() -> RgbImage {
    picture([130.0, 60.0, 20.0], [240.0, 160.0, 80.0])
}

pub fn cool() -> RgbImage {
    picture([20.0, 80.0, 140.0], [90.0, 200.0, 240.0])
}

pub fn mean_colour(image: &RgbImage) -> [f64; 3] {
    std::array::from_fn(|c| {
        image.pixels().map(|pixel| f64::from(pixel[c])).sum::<f64>()
            / f64::from(image.width() * image.height())
    })
}

#[track_caller]
pub fn assert_colour(found: [f64; 3], wanted: [f64; 3], tolerance: f64) {
    assert!(
        (0..3).all(|c| (found[c] - wanted[c]).abs() <= tolerance),
        "{found:?} is not within {tolerance} of {wanted:?}"
    );
}

pub fn largest_gap(a: &[u8], b: &[u8]) -> u8 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a.abs_diff(*b)).max().unwrap()
}

/// The words that start the binary. One that is built for another processor needs an emulator.
pub fn program() -> Vec<String> {
    let emulator = std::env::var("FRBARY_EMULATOR").unwrap_or_default();
    let mut words = Vec::from_iter(emulator.split_whitespace().map(String::from));
    words.push(env!("CARGO_BIN_EXE_frbary-nn").into());
    words
}

/// A file's name with markup in it, and that name escaped. Windows allows no angle brackets in one.
pub const MARKUP: (&str, &str) = if cfg!(windows) {
    ("a&b", "a&amp;b")
} else {
    ("a<&b>", "a&lt;&amp;b&gt;")
};

/// A temporary folder that holds `warm.png` and `cool.png`, in which the binary runs.
pub struct Desk(tempfile::TempDir);

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.save("warm.png", warm());
        desk.save("cool.png", cool());
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn save(&self, name: &str, image: impl Into<DynamicImage>) {
        self.write(name, "");
        image.into().save(self.path(name)).unwrap();
    }

    pub fn open(&self, name: &str) -> DynamicImage {
        image::load_from_memory(&self.read(name)).unwrap()
    }

    /// The binary with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let words = program();
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .current_dir(self.0.path())
            .args(arguments.split(' '));
        command
    }

    /// Runs a command that must succeed. Returns its standard output, then its standard error.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        let output = self.command(arguments).output().unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(output.status.success(), "{arguments}: {text}");
        text
    }

    /// Runs a command that must fail without a panic, and name each of `expected`.
    #[track_caller]
    pub fn refuse(&self, arguments: &str, expected: &[&str]) {
        let output = self.command(arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr).replace(MAIN_SEPARATOR, "/");
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{arguments}: {:?} {message}",
            output.status
        );

        assert!(
            expected.iter().all(|part| message.contains(part)),
            "{arguments}: {message}"
        );
    }
}

pub fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/tests/fixtures/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// One of the example photos, 640 pixels on its longer side.
pub fn example(name: &str) -> RgbImage {
    const NAMES: [&str; 3] = ["peaks", "dandelions", "astronaut"];
    static PHOTOS: std::sync::LazyLock<[RgbImage; 3]> = std::sync::LazyLock::new(|| {
        NAMES.map(|name| {
            let path = format!(
                "{}/experiments/photos/{name}.jpg",
                env!("CARGO_MANIFEST_DIR")
            );
            image::open(path).unwrap().thumbnail(640, 640).to_rgb8()
        })
    });
    PHOTOS[NAMES.iter().position(|&own| own == name).unwrap()].clone()
}

/// `change(channel, level)` of every sample, with levels from 0 to 1.
pub fn recoloured(image: &RgbImage, change: impl Fn(usize, f32) -> f32) -> RgbImage {
    RgbImage::from_fn(image.width(), image.height(), |x, y| {
        Rgb([0, 1, 2]
            .map(|c| (255.0 * change(c, f32::from(image[(x, y)][c]) / 255.0)).round() as u8))
    })
}

/// `count` frames of 160 by 96 pixels that pan across an example photo.
pub fn pan(name: &str, count: u32) -> Vec<RgbImage> {
    let photo = example(name);
    let frame =
        |number: u32| image::imageops::crop_imm(&photo, 200 + number, 180, 160, 96).to_image();
    (0..count).map(frame).collect()
}

/// Each frame with its own gain in each channel, from 0.85 to 1.15.
pub fn flickering(frames: &[RgbImage]) -> Vec<RgbImage> {
    let mut rng = Seed(3).rng();
    let spoil = |frame: &RgbImage| {
        let exposure: f32 = rng.random_range(0.88..1.12);
        let gains: [f32; 3] = std::array::from_fn(|_| exposure + rng.random_range(-0.03..0.03));
        recoloured(frame, |c, level| gains[c] * level)
    };
    frames.iter().map(spoil).collect()
}

/// The mean change, from frame to frame, of how far the mean colour is from the `clean` frame's.
pub fn jitter(frames: &[RgbImage], clean: &[RgbImage]) -> f64 {
    assert_eq!(frames.len(), clean.len());
    let error =
        |frame: usize, c: usize| mean_colour(&frames[frame])[c] - mean_colour(&clean[frame])[c];
    let mut sum = 0.0;
    for frame in 1..frames.len() {
        for c in 0..3 {
            sum += (error(frame, c) - error(frame - 1, c)).abs();
        }
    }
    sum / (3 * (frames.len() - 1)) as f64
}

pub fn mean_gap(a: &[u8], b: &[u8]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter()
        .zip(b)
        .map(|(a, b)| f64::from(a.abs_diff(*b)))
        .sum::<f64>()
        / a.len() as f64
}

pub fn normal(rng: &mut frbary_nn::Rng) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}

/// The share of the points that pass `test`.
pub fn share(points: &Cloud, test: impl Fn(&[f64]) -> bool) -> f64 {
    points.points().rows().filter(|row| test(row)).count() as f64 / points.points().len() as f64
}

/// One coordinate, in rising order.
pub fn sorted(points: &Cloud, axis: usize) -> Vec<f64> {
    let mut sorted: Vec<f64> = points.points().rows().map(|row| row[axis]).collect();
    sorted.sort_by(f64::total_cmp);
    sorted
}

pub fn changed(rows: &Cloud, change: impl Fn(f64) -> f64) -> Cloud {
    let values = rows.points().values().iter();
    cloud(rows.points().dim(), values.map(|&x| change(x)))
}

/// The rows mirrored in the plane where their coordinates sum to zero, which mixes all the columns.
pub fn turned(rows: &Cloud) -> Cloud {
    let dim = rows.points().dim();
    let mirrored = rows.points().rows().flat_map(|row| {
        let shift = 2.0 * row.iter().sum::<f64>() / dim as f64;
        row.iter().map(move |x| x - shift)
    });
    cloud(dim, mirrored)
}

/// Of the differences between coordinates.
pub fn root_mean_square(a: &Points, b: &Points) -> f64 {
    assert_eq!(a.values().len(), b.values().len());
    let pairs = a.values().iter().zip(b.values());
    (pairs.map(|(a, b)| (a - b).powi(2)).sum::<f64>() / a.values().len() as f64).sqrt()
}

/// The result, and what the command said.
pub fn matched(source: &RgbImage, target: &RgbImage, flags: &str) -> (RgbImage, String) {
    let desk = Desk::new();
    desk.save("a.png", source.clone());
    desk.save("b.png", target.clone());
    let said = desk.run(&format!("transfer a.png --to b.png -o c.png{flags}"));
    (desk.open("c.png").to_rgb8(), said)
}

/// Says that this test is skipped for lack of something, unless the `variable` demands it.
pub fn skip(variable: &str, cause: &str) {
    assert!(std::env::var_os(variable).is_none(), "{cause}");
    // Written past the harness, which hides what a passing test prints.
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    writeln!(std::io::stderr(), "skipped {test}: {cause}").ok();
}

/// The weights of the network that finds subjects. If they cannot be fetched, the test is to be skipped.
pub fn subject_weights() -> Option<PathBuf> {
    static FOUND: std::sync::LazyLock<frbary_nn::Result<PathBuf>> =
        std::sync::LazyLock::new(|| {
            frbary_nn::job::subject_weights(&Engine::default(), &mut |_| {})
        });
    match &*FOUND {
        Ok(path) => Some(path.clone()),
        Err(error) => {
            skip("FRBARY_NEEDS_WEIGHTS", &error.to_string());
            None
        }
    }
}

/// The mean colour of these `rows` of an image.
pub fn band(image: &RgbImage, rows: std::ops::Range<u32>) -> [f64; 3] {
    mean_colour(&crop(
        image,
        0,
        rows.start,
        image.width(),
        rows.end - rows.start,
    ))
}

pub fn crop(image: &RgbImage, left: u32, top: u32, width: u32, height: u32) -> RgbImage {
    image::imageops::crop_imm(image, left, top, width, height).to_image()
}

/// In degrees, from red towards green.
pub fn hue([red, green, blue]: [f64; 3]) -> f64 {
    (3f64.sqrt() * (green - blue))
        .atan2(2.0 * red - green - blue)
        .to_degrees()
}

/// `scene` with a patch of this `colour`, 160 by 120 pixels, whose corner is at (200, 100).
pub fn patched(scene: &RgbImage, colour: [f32; 3]) -> RgbImage {
    let mut scene = scene.clone();
    image::imageops::replace(
        &mut scene,
        &picture(colour.map(|c| 0.9 * c), colour),
        200,
        100,
    );
    scene
}

/// The mean colour of that patch.
pub fn patch(image: &RgbImage) -> [f64; 3] {
    mean_colour(&crop(image, 200, 100, 160, 120))
}

pub const SKINS: [[f32; 3]; 2] = [[232.0, 190.0, 165.0], [96.0, 60.0, 44.0]];

pub fn black_and_white(image: &RgbImage) -> RgbImage {
    DynamicImage::from(image::imageops::grayscale(image)).to_rgb8()
}
