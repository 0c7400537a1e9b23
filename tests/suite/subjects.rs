//! Matching by subject, with the real network. Without its weights these tests are skipped, and say so.

use crate::support::*;
use frbary_nn::{Engine, Model, SubjectFinder};
use image::imageops::{FilterType, crop_imm, resize};
use image::{Rgb, Rgb32FImage, RgbImage};

/// Dandelions under a sky, which takes so many of the 240 rows.
fn view(sky_rows: u32) -> RgbImage {
    let sky = crop_imm(&example("peaks"), 0, 0, 640, 90).to_image();
    let mut view = RgbImage::new(360, 240);
    for (part, rows) in [(sky, 0..sky_rows), (example("dandelions"), sky_rows..240)] {
        let part = resize(&part, 360, rows.end - rows.start, FilterType::Triangle);
        image::imageops::replace(&mut view, &part, 0, rows.start.into());
    }
    view
}

fn warmed(image: &RgbImage) -> RgbImage {
    recoloured(image, |c, level| [1.0, 0.8, 0.6][c] * level)
}

/// `low.png` has little sky, and `high.png` has much, in a warmer light.
fn desk() -> Option<Desk> {
    subject_weights()?;
    let desk = Desk::new();
    desk.save("low.png", view(60));
    desk.save("high.png", warmed(&view(160)));
    Some(desk)
}

/// The numbers are those of `Dinov2Model` in the Python package transformers.
#[test]
fn features_are_those_of_the_reference_implementation() {
    let Some(weights) = subject_weights() else {
        return;
    };
    let image = Rgb32FImage::from_fn(70, 42, |x, y| {
        let check = ((x / 5 + y / 7) % 2) as f32;
        Rgb([x as f32 / 70.0, y as f32 / 42.0, 0.8 * check + 0.1])
    });
    let finder = SubjectFinder::load(&weights, &Engine::default()).unwrap();
    let features = finder.features(&image).unwrap();
    assert_eq!((features.len(), features.dim()), (15, 384));
    for (patch, channel, wanted) in [
        (0, 0, 0.6395),
        (0, 383, -4.1707),
        (4, 17, 0.0502),
        (7, 100, -1.5087),
        (10, 200, -5.013),
        (14, 300, 0.3962),
    ] {
        assert_near(
            features.values()[384 * patch + channel].into(),
            wanted,
            2e-3,
        );
    }
}

#[test]
fn sky_goes_to_sky_whatever_its_share() {
    let Some(desk) = desk() else { return };
    let said = desk.run("transfer low.png --to high.png --by-subject -o out.png --lut out.cube");
    assert!(
        said.contains("nearest") && !said.contains("nothing like"),
        "{said}"
    );
    let (found, wanted) = (desk.open("out.png").to_rgb8(), warmed(&view(60)));
    assert_colour(band(&found, 0..56), band(&wanted, 0..56), 6.0);
    assert_colour(band(&found, 64..240), band(&wanted, 64..240), 6.0);
}

#[test]
fn a_subject_that_the_target_lacks_keeps_its_colours() {
    let Some(desk) = desk() else { return };
    desk.save("sky.png", view(240));
    let said = desk.run("transfer low.png --to sky.png --by-subject -o out.png");
    assert!(said.contains("nothing like"), "{said}");
    let [_, green, blue] = band(&desk.open("out.png").to_rgb8(), 64..240);
    let [_, green_before, blue_before] = band(&view(60), 64..240);
    let [_, green_sky, blue_sky] = mean_colour(&view(240));
    assert!(blue / green < 0.5 * (blue_before / green_before + blue_sky / green_sky));
}

#[test]
fn averaged_subjects_meet_halfway_and_a_later_photo_joins_them() {
    let Some(desk) = desk() else { return };
    desk.run("average low.png high.png --by-subject --preset fast -o out");
    desk.save(
        "later.png",
        recoloured(&view(110), |c, level| [0.7, 0.8, 0.9][c] * level),
    );
    desk.run("transfer later.png --to out/barycenter.safetensors --by-subject -o out/later.png");

    let halfway = |rows: [std::ops::Range<u32>; 2]| {
        let [low, high] = rows;
        let (low, high) = (band(&view(60), low), band(&warmed(&view(160)), high));
        [0, 1, 2].map(|c| 0.5 * (low[c] + high[c]))
    };
    for (name, horizon) in [("low", 60), ("high", 160), ("later", 110)] {
        let found = desk.open(&format!("out/{name}.png")).to_rgb8();
        assert_colour(band(&found, 0..horizon), halfway([0..60, 0..160]), 6.0);
        assert_colour(
            band(&found, horizon..240),
            halfway([60..240, 160..240]),
            6.0,
        );
    }

    let model = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
    let report = desk.text("out/report.html");
    assert!(model.parts().len() >= 2 && report.contains("low.png, its subjects"));
    assert!(model.parts().iter().all(|part| report.contains(&part.name)));
}

#[test]
fn targets_that_have_no_subjects_are_refused() {
    let Some(desk) = desk() else { return };
    desk.write("plain.safetensors", fixture("v2-natural.safetensors"));
    desk.refuse(
        "transfer low.png --to plain.safetensors --by-subject -o out.png",
        &["plain.safetensors", "train it by subject"],
    );
    desk.refuse(
        "average low.png high.png --by-subject --natural -o out",
        &["--natural"],
    );
}
