//! Natural matching: a known grade is put on one view, and must be found again from another.

use crate::support::*;
use image::imageops::{self, FilterType};
use image::{GrayImage, Luma, Rgb, RgbImage};

/// Warmer or cooler by `cast`, with a gamma and lifted blacks.
fn graded(image: &RgbImage, cast: f32) -> RgbImage {
    recoloured(image, |c, level| {
        0.03 + 0.85 * (1.0 + cast * [1.0, 0.0, -1.0][c]) * level.powf(1.0 + cast)
    })
}

fn columns(image: &RgbImage, left: u32, width: u32) -> RgbImage {
    imageops::crop_imm(image, left, 0, width, image.height()).to_image()
}

#[test]
fn a_grade_is_found_through_a_shift_zoom_turn_parallax_and_a_moved_subject() {
    let scene = example("peaks");
    let (width, height) = scene.dimensions();
    let source = columns(&scene, 0, 440);
    let shifted = columns(&scene, 200, 440);
    let zoomed = imageops::resize(
        &*imageops::crop_imm(&scene, 100, 60, 260, 260),
        620,
        620,
        FilterType::Triangle,
    );

    // Nearer rows slide further.
    let parallax = RgbImage::from_fn(440, height, |x, y| {
        scene[((x + 30 + y / 60 * 18).min(width - 1), y)]
    });
    let mut crowded = shifted.clone();
    imageops::replace(
        &mut crowded,
        &*imageops::crop_imm(&example("dandelions"), 200, 100, 110, 200),
        60,
        150,
    );

    for (name, view) in [
        ("shift", shifted.clone()),
        ("zoom", zoomed),
        ("turn", imageops::rotate90(&shifted)),
        ("parallax", parallax),
        ("subject", crowded),
    ] {
        let (result, said) = matched(&source, &graded(&view, 0.15), " --natural");
        let error = mean_gap(&result, &graded(&source, 0.15));
        assert!(
            said.contains("by shared content") && error < 2.0,
            "{name}: {error} levels, {said}"
        );
    }
}

#[test]
fn unrelated_photos_share_no_content_whatever_logo_they_bear() {
    let logo = imageops::crop_imm(&example("peaks"), 300, 200, 60, 30).to_image();
    let mut source = example("dandelions");
    let mut target = imageops::flip_vertical(&example("peaks"));
    imageops::replace(&mut source, &logo, 20, 20);
    imageops::replace(&mut target, &logo, 20, 20);
    let (natural, said) = matched(&source, &target, " --natural");
    assert!(said.contains("by tones and hues"), "{said}");
    let warmer = matched(
        &source,
        &recoloured(&target, |c, level| level * [1.0, 0.95, 0.85][c]),
        " --natural",
    )
    .0;
    let warmth = |image: &RgbImage| mean_colour(image)[0] / mean_colour(image)[2];
    assert!(warmth(&warmer) > 1.05 * warmth(&natural));
}

#[test]
fn light_and_dark_skin_keep_their_hue_which_plain_transfer_turns() {
    for skin in SKINS {
        let portrait = patched(&example("peaks"), skin);
        let face = |image: &RgbImage| hue(patch(image));
        let (natural, _) = matched(&portrait, &cool(), " --natural");
        assert!((face(&natural) - face(&portrait)).abs() < 30.0);
        let (exact, _) = matched(&portrait, &cool(), "");
        assert!((face(&exact) - face(&portrait)).abs() > 90.0);
    }
}

#[test]
fn strength_masks_tables_and_shared_maps_work_naturally() {
    let desk = Desk::new();
    let scene = example("peaks");
    let wanted = graded(&scene, -0.15);
    // The left of the target is graded another way, and masked out.
    let mut target = wanted.clone();
    imageops::replace(&mut target, &graded(&columns(&scene, 0, 400), 0.2), 0, 0);
    desk.save("target.png", target);
    desk.save(
        "right.png",
        GrayImage::from_fn(640, scene.height(), |x, _| {
            Luma([if x < 400 { 0 } else { 255 }])
        }),
    );

    desk.save("frames/1.png", scene.clone());
    desk.save("frames/2.png", columns(&scene, 0, 200));
    let run = |rest: &str| {
        desk.run(&format!(
            "transfer {rest} --to target.png --target-mask right.png --natural"
        ))
    };
    let open = |name: &str| desk.open(name).to_rgb8();

    run("frames --shared-map -o out --lut look.cube");
    assert!(mean_gap(&open("out/1.png"), &wanted) < 2.0);
    assert_eq!(open("out/2.png"), columns(&open("out/1.png"), 0, 200));
    desk.run("transfer frames/1.png --to look.cube -o again.png");
    assert!(largest_gap(&open("again.png"), &open("out/1.png")) <= 1);

    run("frames/1.png --strength 0.5 --change-mask right.png -o half.png");
    let halfway = RgbImage::from_fn(640, scene.height(), |x, y| {
        Rgb([0, 1, 2].map(|c| {
            if x < 400 {
                scene[(x, y)][c]
            } else {
                scene[(x, y)][c].midpoint(wanted[(x, y)][c])
            }
        }))
    });
    assert!(mean_gap(&open("half.png"), &halfway) < 1.0);
}

#[test]
fn an_album_agrees_where_it_overlaps_and_honours_weights() {
    let desk = Desk::new();
    let scene = example("peaks");
    // Only neighbours overlap, and the last photo overlaps none.
    for (index, cast) in [0.15, -0.1, 0.0].into_iter().enumerate() {
        desk.save(
            &format!("in/{index}.png"),
            graded(&columns(&scene, 170 * index as u32, 300), cast),
        );
    }

    desk.save("in/3.png", example("dandelions"));
    let open = |index: usize| desk.open(&format!("out/{index}.png")).to_rgb8();

    desk.run("average in --natural --preset fast -o out");
    for index in 0..2 {
        assert!(
            mean_gap(
                &columns(&open(index), 170, 130),
                &columns(&open(index + 1), 0, 130)
            ) < 1.5
        );
    }

    let metrics: serde_json::Value = serde_json::from_str(&desk.text("out/metrics.json")).unwrap();
    assert_eq!(metrics["photos"][2]["evidence"], "shared_content");
    assert!(
        desk.text("out/report.html")
            .contains("3.png, after, matched by tones and hues")
    );

    let inputs: String = (0..3)
        .map(|index| {
            format!(
                "[[input]]\npath = 'in/{index}.png'\nweight = {}\n",
                u8::from(index == 0)
            )
        })
        .collect();
    desk.write(
        "job.toml",
        format!("preset = 'fast'\nrecolour.natural = true\n{inputs}"),
    );

    desk.run("train job.toml");
    assert_eq!(open(0), desk.open("in/0.png").to_rgb8());
    assert!(mean_gap(&open(2), &graded(&columns(&scene, 340, 300), 0.15)) < 3.0);

    // The model carries the album's look to a later photo.
    let later = graded(&columns(&scene, 0, 300), 0.0);
    desk.save("later.png", later.clone());
    desk.run("transfer later.png --to out/barycenter.safetensors --natural -o matched.png");
    assert!(
        mean_gap(&desk.open("matched.png").to_rgb8(), &open(0)) < 0.4 * mean_gap(&later, &open(0))
    );
}

#[test]
fn partners_are_found_in_a_shuffled_album_too_large_to_compare_in_full() {
    let desk = Desk::new();
    let scenes = ["peaks", "dandelions"].map(example);
    // Photos six apart in the order are views of one of six scenes.
    for index in 0..12 {
        let mut scene = columns(&scenes[index % 2], 210 * (index as u32 % 6 / 2), 210);
        if index >= 6 {
            scene = graded(
                &imageops::crop_imm(&scene, 10, 30, 200, 300).to_image(),
                0.1,
            );
        }
        desk.save(&format!("in/{index:02}.png"), scene);
    }

    let said = desk.run("average in --natural --method gaussian -o out");
    assert_eq!(said.matches("by shared content").count(), 12, "{said}");
}
