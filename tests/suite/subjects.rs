//! Matching by subject, with the real network. Without its weights these tests are skipped, and say so.

use crate::support::*;
use frbary_nn::{Engine, Model, SubjectFinder};
use image::imageops::{self, FilterType, resize};
use image::{Rgb, Rgb32FImage, RgbImage};

/// Dandelions under a sky, which takes so many of the 240 rows.
fn view(sky_rows: u32) -> RgbImage {
    let sky = crop(&example("peaks"), 0, 0, 640, 90);
    let mut view = RgbImage::new(360, 240);
    for (part, rows) in [(sky, 0..sky_rows), (example("dandelions"), sky_rows..240)] {
        let part = resize(&part, 360, rows.end - rows.start, FilterType::Triangle);
        imageops::replace(&mut view, &part, 0, rows.start.into());
    }
    view
}

fn warmed(image: &RgbImage) -> RgbImage {
    recoloured(image, |c, level| [1.0, 0.8, 0.6][c] * level)
}

/// The mean colours of the blue sky and of the grass, in a view with this `horizon`. Between them
/// lie the sun's glare and the seed heads, which are only graded.
fn scenery(view: &RgbImage, horizon: u32) -> [[f64; 3]; 2] {
    let sky = crop(view, 110, 0, 220, horizon - 4);
    [
        mean_colour(&sky),
        band(view, 240 - (240 - horizon) / 3..240),
    ]
}

fn assert_scenery(found: &RgbImage, wanted: &RgbImage) {
    for (found, wanted) in scenery(found, 60).into_iter().zip(scenery(wanted, 60)) {
        assert_colour(found, wanted, 6.0);
    }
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
    assert_scenery(&found, &wanted);
}

#[test]
fn a_subject_that_the_target_lacks_keeps_its_colours() {
    let Some(desk) = desk() else { return };
    desk.save("sky.png", view(240));
    desk.save("lawn.png", crop(&view(0), 0, 60, 360, 180));
    let said = desk.run("transfer lawn.png --to sky.png --by-subject -o out.png");
    assert!(said.contains("nothing like"), "{said}");
    desk.run("transfer low.png --to sky.png --by-subject -o out.png");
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

    let (low, high) = (scenery(&view(60), 60), scenery(&warmed(&view(160)), 160));
    for (name, horizon) in [("low", 60), ("high", 160), ("later", 110)] {
        let found = desk.open(&format!("out/{name}.png")).to_rgb8();
        for (part, found) in scenery(&found, horizon).into_iter().enumerate() {
            assert_colour(
                found,
                [0, 1, 2].map(|c| low[part][c].midpoint(high[part][c])),
                6.0,
            );
        }
    }
    // The sun stays a light.
    let sun = crop(&desk.open("out/low.png").to_rgb8(), 190, 62, 30, 8);
    assert!(mean_colour(&sun)[1] > 220.0);

    let model = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
    let report = desk.text("out/report.html");
    assert!(model.parts().len() >= 2 && report.contains("low.png, its subjects"));
    assert!(model.parts().iter().all(|part| report.contains(&part.name)));
}

/// The astronaut's cheek, and her orange suit.
fn cheek_and_suit(image: &RgbImage) -> [[f64; 3]; 2] {
    [(240, 150), (130, 400)].map(|(left, top)| mean_colour(&crop(image, left, top, 20, 20)))
}

/// Mirrored, and with red and blue exchanged in the suit.
fn in_blue(portrait: &RgbImage) -> RgbImage {
    let mut changed = imageops::flip_horizontal(portrait);
    for (_, y, pixel) in changed.enumerate_pixels_mut() {
        if y > 260 && pixel[0] / 3 > pixel[2] / 2 {
            pixel.0.reverse();
        }
    }
    changed
}

#[test]
fn skin_and_clothes_keep_their_hues_whatever_the_target_wears() {
    let Some(desk) = desk() else { return };
    let portrait = example("astronaut");
    desk.save("in/orange.png", portrait.clone());
    desk.save("in/blue.png", imageops::rotate90(&in_blue(&portrait)));
    desk.run("transfer in/orange.png --to in/blue.png --by-subject -o blue.png");
    desk.run("transfer in/orange.png --to high.png --by-subject -o scenery.png");
    desk.run("average in --by-subject --method gaussian -o out");

    let before = cheek_and_suit(&portrait);
    for name in ["blue.png", "scenery.png", "out/orange.png"] {
        for (before, after) in before
            .into_iter()
            .zip(cheek_and_suit(&desk.open(name).to_rgb8()))
        {
            let [was, is] = [before, after].map(|[red, _, blue]| 1.0 - blue / red);
            assert!(
                (hue(after) - hue(before)).abs() < 15.0 && is > 0.6 * was,
                "{name}: {before:?} became {after:?}"
            );
        }
    }
}

#[test]
fn a_photo_gets_the_same_result_at_two_sizes() {
    let Some(desk) = desk() else { return };
    let small = |image: &RgbImage| resize(image, 320, 213, FilterType::Triangle);
    desk.save("large.png", example("peaks"));
    desk.save("small.png", small(&example("peaks")));
    let [large, found] = ["large", "small"].map(|name| {
        desk.run(&format!(
            "transfer {name}.png --to high.png --by-subject -o out.png"
        ));
        desk.open("out.png").to_rgb8()
    });
    let gap = mean_gap(&small(&large), &found);
    assert!(gap < 2.5, "{gap}");
}

#[test]
fn saved_regions_follow_the_horizon_and_can_be_given_back() {
    let Some(desk) = desk() else { return };
    let pair = "transfer low.png --to high.png -o out.png";
    desk.run(&format!(
        "{pair} --by-subject --save-regions own.png --save-target-regions theirs.png"
    ));
    let [own, theirs] = ["own.png", "theirs.png"].map(|name| desk.open(name).to_rgb8());
    assert_eq!(own[(180, 30)], theirs[(180, 130)]);
    assert_ne!(own[(180, 30)], own[(180, 150)]);

    desk.run(&format!(
        "{pair} --regions own.png --target-regions theirs.png"
    ));
    let (found, wanted) = (desk.open("out.png").to_rgb8(), warmed(&view(60)));
    assert_scenery(&found, &wanted);
}

/// Earlier releases numbered a model's subjects.
#[test]
fn a_model_whose_subjects_have_no_names_still_gives_its_sky() {
    let Some(desk) = desk() else { return };
    desk.write("copy.png", desk.read("high.png"));
    desk.run("average high.png copy.png --by-subject --method gaussian -o out");
    let model = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
    let mut parts = model.parts().to_vec();
    for (number, part) in parts.iter_mut().enumerate() {
        part.name = format!("subject {}", number + 1);
    }
    let numbered = model.with_parts(parts).unwrap();
    numbered.save(&desk.path("old.safetensors")).unwrap();

    desk.run("transfer low.png --to old.safetensors --by-subject -o out.png");
    let (found, wanted) = (desk.open("out.png").to_rgb8(), warmed(&view(60)));
    assert_scenery(&found, &wanted);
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
