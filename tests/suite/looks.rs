//! Looks that turn single hues, looks from pairs and folders, and what real cameras do.

use crate::support::*;
use image::imageops::{self, FilterType};
use image::{GrayImage, Luma, Rgb, RgbImage};

/// Turns blues towards teal and fades greens, which no global control does.
fn film(image: &RgbImage) -> RgbImage {
    RgbImage::from_fn(image.width(), image.height(), |x, y| {
        let [red, green, blue] = image[(x, y)].0.map(f32::from);
        let blueness = (blue - red).max(0.0);
        let greenness = (green - red.max(blue)).max(0.0);
        let levels = [
            red + 0.6 * greenness,
            green + 0.3 * blueness,
            blue - 0.2 * blueness,
        ];
        Rgb(levels.map(|level| (10.0 + 0.9 * level).round() as u8))
    })
}

/// With these gains on the light, clipped as a camera clips.
fn exposed(image: &RgbImage, gains: [f32; 3]) -> RgbImage {
    recoloured(image, |c, level| level * gains[c].powf(1.0 / 2.2))
}

#[test]
fn a_look_that_turns_single_hues_is_found_from_shared_content() {
    let scene = example("dandelions");
    let (result, _) = matched(&scene, &film(&crop(&scene, 30, 20, 580, 380)), " --natural");
    let error = mean_gap(&result, &film(&scene));
    assert!(error < 1.0, "{error}");
}

#[test]
fn pairs_teach_a_look_despite_crop_size_and_jpeg_and_a_wrong_pair_is_named() {
    let desk = Desk::new();
    let [peaks, dandelions] = ["peaks", "dandelions"].map(example);
    desk.save("before/a.png", peaks.clone());
    desk.save("before/b.png", dandelions.clone());
    desk.save("before/lone.png", warm());
    desk.save("after/A.jpg", film(&crop(&peaks, 40, 20, 560, 380)));
    desk.save(
        "after/b.png",
        imageops::resize(
            &film(&dandelions),
            480,
            3 * dandelions.height() / 4,
            FilterType::Lanczos3,
        ),
    );
    let next = exposed(&imageops::flip_vertical(&dandelions), [0.9; 3]);
    desk.save("next.png", next.clone());

    let said = desk.run("transfer next.png --from before --to after -o out.png");
    for words in ["lone.png: skipped", "misses them by", "% of its colours"] {
        assert!(said.contains(words), "{said}");
    }
    let result = desk.open("out.png").to_rgb8();
    assert!(mean_gap(&result, &film(&next)) < 2.0);

    desk.run("transfer --from before --to after --lut look.cube");
    desk.run("transfer next.png --to look.cube -o again.png");
    assert!(largest_gap(&desk.open("again.png").to_rgb8(), &result) <= 1);

    desk.save("after/b.png", film(&peaks));
    desk.refuse(
        "transfer next.png --from before --to after -o no.png",
        &["after/b.png", "before/b.png", "same picture"],
    );
}

#[test]
fn a_shoot_takes_the_look_of_a_folder_of_other_photos() {
    let desk = Desk::new();
    let scenes = ["peaks", "dandelions"].map(example);
    let look = |image: &RgbImage| {
        recoloured(image, |c, level| {
            [0.12, 0.1, 0.16][c] + [0.85, 0.8, 0.65][c] * level
        })
    };
    // Alternate strips of each scene, so that the two sets share no content.
    let strip = |index: u32| crop(&scenes[index as usize / 10], index % 10 * 64, 0, 64, 400);
    for index in 0..10 {
        desk.save(&format!("shoot/{index}.png"), strip(2 * index));
        desk.save(&format!("look/{index}.png"), look(&strip(2 * index + 1)));
    }

    let said = desk.run("transfer shoot --to look --natural --shared-map -o out");
    assert!(
        said.contains("averages of both sets") && !said.contains("hint"),
        "{said}"
    );
    for index in [1, 7] {
        let (source, result) = (
            strip(2 * index),
            desk.open(&format!("out/{index}.png")).to_rgb8(),
        );
        assert!(mean_gap(&result, &look(&source)) < 0.45 * mean_gap(&source, &look(&source)));
    }
}

#[test]
fn a_match_is_carried_along_a_pan_past_the_end_of_the_target() {
    let desk = Desk::new();
    let scene = example("peaks");
    let view = |index: u32| crop(&scene, 110 * index, 0, 200, scene.height());
    desk.save("target.png", film(&view(0)));
    for (index, gains) in (1..).zip([[0.7, 0.9, 1.0], [1.0, 0.8, 0.6], [0.6; 3], [0.9, 0.6, 0.9]]) {
        desk.save(&format!("pan/{index}.png"), exposed(&view(index), gains));
    }
    let said = desk.run("transfer pan --to target.png --natural -o out");
    assert!(
        said.contains("4.png by shared content, through other photos"),
        "{said}"
    );
    assert!(mean_gap(&desk.open("out/4.png").to_rgb8(), &film(&view(4))) < 3.0);
}

#[test]
fn blown_highlights_stay_white_under_a_cast_and_get_no_halo() {
    let scene = example("peaks");
    let source = exposed(&scene, [2.4, 4.0, 7.6]);
    let wanted = exposed(&scene, [4.0; 3]);
    let (result, _) = matched(&source, &wanted, " --natural");
    let blown = source
        .pixels()
        .zip(result.pixels())
        .filter(|pair| pair.0.0 == [255; 3]);
    let darkest: Vec<u8> = blown.flat_map(|pair| pair.1.0.into_iter().min()).collect();
    assert!(darkest.len() > 1000 && darkest.iter().all(|&level| level > 240));

    let [bare, filtered] =
        [" --no-filter", ""].map(|flags| mean_gap(&matched(&wanted, &scene, flags).0, &scene));
    assert!(filtered < 1.15 * bare, "{filtered} against {bare}");
}

#[test]
fn an_orange_cast_is_taken_off_as_a_blue_one_is() {
    let scene = example("peaks");
    let [left, right] = [0, 330].map(|left| crop(&scene, left, 0, 310, scene.height()));
    // The right half is lighter, and a match takes that on, with or without a cast.
    let (wanted, _) = matched(&left, &right, " --natural");
    let errors = [[1.0, 0.7, 0.35], [0.35, 0.7, 1.0]].map(|gains| {
        let source = exposed(&left, gains);
        mean_gap(&matched(&source, &right, " --natural").0, &wanted) / mean_gap(&source, &left)
    });
    assert!(errors.iter().all(|&share| share < 0.6), "{errors:?}");
}

#[test]
fn skin_holds_a_grade_back_and_says_so_unless_both_photos_have_masks() {
    let desk = Desk::new();
    let mut portrait = example("peaks");
    imageops::replace(
        &mut portrait,
        &imageops::rotate180(&picture([200.0, 160.0, 140.0], [232.0, 190.0, 165.0])),
        200,
        100,
    );
    let face = |image: &RgbImage| mean_colour(&crop(image, 200, 100, 160, 120));
    desk.save("portrait.png", portrait.clone());
    desk.save("cool.png", cool());
    let is_face = |x: u32, y: u32| (200..360).contains(&x) && (100..220).contains(&y);
    desk.save(
        "face.png",
        GrayImage::from_fn(640, portrait.height(), |x, y| {
            Luma([255 * u8::from(is_face(x, y))])
        }),
    );
    desk.save("all.png", GrayImage::from_pixel(160, 120, Luma([255])));

    let command = "transfer portrait.png --to cool.png --natural -o out.png";
    let said = desk.run(command);
    assert!(
        said.contains("held back") && said.matches("shows more").count() == 1,
        "{said}"
    );
    let said = desk.run(&format!("{command} --mask face.png --target-mask all.png"));
    assert!(
        said.contains("masked regions") && !said.contains("held back"),
        "{said}"
    );
    assert_colour(
        face(&desk.open("out.png").to_rgb8()),
        mean_colour(&cool()),
        8.0,
    );
}

#[test]
fn a_noisy_backdrop_neither_counts_nor_changes() {
    let mut rng = frbary_nn::Seed(0).rng();
    let mut shot = RgbImage::from_fn(400, 300, |_, _| {
        Rgb([238.0, 236.0, 240.0].map(|level: f64| (level + normal(&mut rng)).round() as u8))
    });
    imageops::replace(&mut shot, &warm(), 120, 90);
    let (result, said) = matched(&shot, &cool(), "");
    assert!(said.contains("backdrop"), "{said}");
    assert!(largest_gap(&crop(&result, 0, 0, 400, 90), &crop(&shot, 0, 0, 400, 90)) <= 1);
    assert_colour(
        mean_colour(&crop(&result, 120, 90, 160, 120)),
        mean_colour(&cool()),
        3.0,
    );
}

#[test]
fn an_album_under_moving_shadows_keeps_its_black_and_contrast() {
    let desk = Desk::new();
    let scene = example("peaks");
    let spread = |image: &RgbImage| {
        let mut greens: Vec<u8> = image.pixels().map(|pixel| pixel[1]).collect();
        greens.sort_unstable();
        [2, 98].map(|share| f64::from(greens[greens.len() * share / 100]) / 4.0)
    };
    let mut wanted = [0.0; 2];
    for index in 0..4 {
        let view = RgbImage::from_fn(500, scene.height(), |x, y| {
            let wave = (x as f32 / (31.0 + 7.0 * index as f32)).sin()
                * (y as f32 / 43.0 + 1.7 * index as f32).sin();
            Rgb(scene[(x + 30 * index, y)]
                .0
                .map(|level| (f32::from(level) * (0.8 + 0.2 * (4.0 * wave).tanh())) as u8))
        });
        wanted = [0, 1].map(|end| wanted[end] + spread(&view)[end]);
        desk.save(&format!("in/{index}.png"), view);
    }
    desk.run("average in --natural --method gaussian -o out");
    for (end, wanted) in wanted.into_iter().enumerate() {
        let found =
            (0..4).map(|index| spread(&desk.open(&format!("out/{index}.png")).to_rgb8())[end]);
        assert_near(found.sum(), wanted, 4.0);
    }
}

/// The example peaks under a white sky.
fn overcast() -> RgbImage {
    let mut scene = example("peaks");
    imageops::replace(
        &mut scene,
        &RgbImage::from_pixel(400, 90, Rgb([255; 3])),
        100,
        10,
    );
    scene
}

#[test]
fn what_hides_the_targets_sky_is_not_taken_for_its_colour() {
    let scene = overcast();
    let wanted = recoloured(&scene, |c, level| level.powf([1.2, 1.1, 1.0][c]));
    let tree = recoloured(&example("dandelions"), |_, level| 0.2 * level);
    for cover in [
        crop(&tree, 0, 0, 440, 130),
        RgbImage::from_pixel(440, 130, Rgb([20, 40, 10])),
    ] {
        let mut target = wanted.clone();
        imageops::replace(&mut target, &cover, 80, 0);
        let (result, said) = matched(&scene, &target, " --natural");
        assert!(said.contains("shared content"), "{said}");
        assert!(largest_gap(&result, &wanted) <= 8);
    }
}

#[test]
fn what_is_blown_in_both_exposures_stays_white_and_tones_keep_their_order() {
    let mut target = exposed(&example("peaks"), [0.6; 3]);
    let window = RgbImage::from_pixel(200, 90, Rgb([255; 3]));
    imageops::replace(&mut target, &window, 100, 10);
    let desk = Desk::new();
    desk.save("dark.png", target.clone());
    desk.save("bright.png", exposed(&target, [8.0; 3]));
    desk.run("transfer bright.png --to dark.png --natural -o result.png --lut look.cube");
    let result = desk.open("result.png").to_rgb8();
    assert!(largest_gap(&crop(&result, 100, 10, 200, 90), &window) <= 2);

    desk.save(
        "ramp.png",
        RgbImage::from_fn(256, 1, |x, _| Rgb([x as u8; 3])),
    );
    desk.run("transfer ramp.png --to look.cube -o graded.png");
    let greys = desk.open("graded.png").to_luma8();
    for pair in greys.windows(2) {
        assert!(
            (-1..=8).contains(&(i32::from(pair[1]) - i32::from(pair[0]))),
            "{pair:?}"
        );
    }
}

#[test]
fn an_edit_may_be_mirrored_or_a_negative() {
    let desk = Desk::new();
    let scene = example("dandelions");
    desk.save("before.png", scene.clone());
    let negative = recoloured(&film(&scene), |_, level| 1.0 - level);
    for (wanted, is_mirrored) in [
        (film(&scene), true),
        (negative.clone(), false),
        (negative, true),
    ] {
        let mut after = wanted.clone();
        if is_mirrored {
            imageops::flip_horizontal_in_place(&mut after);
        }
        desk.save("after.png", after);
        desk.run("transfer before.png --from before.png --to after.png -o out.png");
        assert!(mean_gap(&desk.open("out.png").to_rgb8(), &wanted) < 1.0);
    }
}

#[test]
fn only_one_unrelated_photo_as_the_target_gets_a_hint() {
    let desk = Desk::new();
    desk.save("photo.png", example("dandelions"));
    desk.save("looks/a.png", example("peaks"));
    desk.save("looks/b.png", cool());
    let said = |flags: &str| desk.run(&format!("transfer photo.png -o out.png --to {flags}"));
    assert!(said("looks/a.png --natural").contains("hint: one photo"));
    for flags in ["looks --natural --shared-map", "looks --natural"] {
        assert!(!said(flags).contains("hint"), "{flags}");
    }
    assert!(!said("cool.png").contains("skin"));
}
