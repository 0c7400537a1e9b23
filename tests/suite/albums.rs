//! Albums with a frame that must not mislead the others.

use crate::support::*;
use image::{Rgb, Rgb32FImage, RgbImage};

fn graded(photos: &[RgbImage]) -> Vec<RgbImage> {
    let desk = Desk::new();
    for (index, photo) in photos.iter().enumerate() {
        desk.save(&format!("in/{index}.png"), photo.clone());
    }
    desk.run("average in --natural --method gaussian -o out");
    let result = |index: usize| desk.open(&format!("out/{index}.png")).to_rgb8();
    (0..photos.len()).map(result).collect()
}

#[test]
fn a_black_and_white_frame_grades_no_colour_one() {
    let scene = example("peaks");
    let dark = recoloured(&crop(&scene, 100, 0, 440, 400), |_, level| 0.6 * level);
    let photos = [
        crop(&scene, 0, 0, 440, 400),
        crop(&scene, 200, 0, 440, 400),
        black_and_white(&dark),
    ];
    let results = graded(&photos);
    for index in 0..2 {
        assert!(mean_gap(&results[index], &photos[index]) < 0.5);
    }
    assert!(results[2].pixels().all(|pixel| pixel[0] == pixel[2]));
}

#[test]
fn warm_light_on_a_lawn_does_not_turn_a_face_yellow() {
    let lawn = example("dandelions");
    let evening = recoloured(&lawn, |c, level| [1.1, 1.05, 0.4][c] * level);
    let portrait = patched(&lawn, SKINS[0]);
    let results = graded(&[portrait.clone(), evening.clone(), evening.clone()]);
    let turn = hue(patch(&results[0])) - hue(patch(&portrait));
    assert!(turn.abs() < 15.0, "{turn}");
    // The lawn still takes most of the light.
    let [before, after, wanted] =
        [&portrait, &results[0], &evening].map(|own| band(own, 240..400)[2]);
    assert!(
        before - after > 0.5 * (before - wanted),
        "{before} {after} {wanted}"
    );
}

#[test]
fn linear_exposures_agree_at_every_level() {
    let desk = Desk::new();
    let scene = example("peaks");
    for (name, left, gain) in [("a", 0, 8.0), ("b", 100, 4.0)] {
        let light = |x: u32, y: u32| {
            Rgb(scene[(x + left, y)]
                .0
                .map(|level| gain * (f32::from(level) / 255.0).powi(3)))
        };
        desk.save(
            &format!("in/{name}.tif"),
            Rgb32FImage::from_fn(540, 400, light),
        );
    }
    desk.run("average in --natural --method gaussian -o out");

    let [given, a, b] =
        ["in/a", "out/a", "out/b"].map(|name| desk.open(&format!("{name}.tif")).to_rgb32f());
    for levels in [0.1..0.4, 0.4..1.0, 1.0..2.0, 2.0..8.0] {
        let mut sums = [0.0; 2];
        for (x, y, pixel) in given.enumerate_pixels() {
            if x >= 100 && levels.contains(&pixel[1]) {
                sums[0] += f64::from(a[(x, y)][1]);
                sums[1] += f64::from(b[(x - 100, y)][1]);
            }
        }
        assert_near(sums[0] / sums[1], 1.0, 0.06);
    }
}
