//! Natural matching between photos that share no content.

use crate::support::*;
use image::RgbImage;
use image::imageops::{self, FilterType};

/// The same colours with no place in common: each row is turned about by its own amount.
fn scrambled(image: &RgbImage) -> RgbImage {
    let (width, height) = image.dimensions();
    let large =
        |x: u32, y: u32| image[((x + y / 8 * 211) % width, (y / 8 * 8 * 37 + y % 8) % height)];
    imageops::flip_vertical(&RgbImage::from_fn(width, height, large))
}

fn restyled(source: &RgbImage, target: &RgbImage, flags: &str) -> RgbImage {
    let (result, said) = matched(source, target, &format!(" --natural{flags}"));
    assert!(said.contains("by tones and hues"), "{said}");
    result
}

#[test]
fn how_much_the_target_has_of_each_colour_counts_for_little() {
    let source = example("peaks");
    let (width, height) = source.dimensions();
    // The sky's quarter of the picture grows to two thirds.
    let mut target = imageops::resize(&source, width, 2 * height, FilterType::Triangle);
    for (rows, top, size) in [
        (0..height / 4, 0, 4 * height / 3),
        (height / 4..height, 4 * height / 3, 2 * height / 3),
    ] {
        let part = crop(&source, 0, rows.start, width, rows.end - rows.start);
        let part = imageops::resize(&part, width, size + 1, FilterType::Nearest);
        imageops::replace(&mut target, &part, 0, top.into());
    }
    let target = scrambled(&target);
    let natural = mean_gap(&restyled(&source, &target, ""), &source);
    let whole_palette = mean_gap(&matched(&source, &target, "").0, &source);
    assert!(natural < 0.25 * whole_palette, "{natural} {whole_palette}");
}

#[test]
fn blacks_whites_tints_and_saturation_arrive() {
    type Look = fn([f32; 3], usize) -> f32;
    let looks: [(&str, Look); 4] = [
        ("faded", |colour, c| 30.0 + 0.8 * colour[c]),
        ("dark", |colour, c| 0.7 * colour[c]),
        ("split", |colour, c| {
            [0.0, 12.0, 25.0][c] + [1.0, 0.92, 0.78][c] * colour[c]
        }),
        ("muted", |colour, c| {
            0.6 * colour[c] + 0.4 * colour.iter().sum::<f32>() / 3.0
        }),
    ];
    let source = example("peaks");
    for (name, look) in looks {
        let mut wanted = source.clone();
        for pixel in wanted.pixels_mut() {
            let colour = pixel.0.map(f32::from);
            pixel.0 = [0, 1, 2].map(|c| look(colour, c).round() as u8);
        }
        let left = mean_gap(&restyled(&source, &scrambled(&wanted), ""), &wanted);
        let before = mean_gap(&source, &wanted);
        assert!(left < 0.5 * before, "{name}: {before} became {left}");
    }
}

#[test]
fn a_strength_of_two_goes_twice_as_far_and_black_and_white_stays_grey() {
    let source = example("peaks");
    let target = scrambled(&recoloured(&source, |c, level| [0.9, 0.85, 0.8][c] * level));
    let [once, twice] = ["", " --strength 2"].map(|flags| restyled(&source, &target, flags));
    let [before, once, twice] = [&source, &once, &twice].map(mean_colour);
    assert!(before[2] - once[2] > 15.0);
    assert_colour(twice, [0, 1, 2].map(|c| 2.0 * once[c] - before[c]), 1.5);

    let grey = restyled(&source, &black_and_white(&target), " --strength 2");
    assert!(
        grey.pixels()
            .all(|pixel| pixel[0] == pixel[1] && pixel[1] == pixel[2])
    );
    Desk::new().refuse(
        "transfer warm.png --to cool.png --strength 2.1 -o out.png",
        &["strength", "0 to 2"],
    );
}
