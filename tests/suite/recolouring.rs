//! Colour transfer and its controls, through the binary.

use crate::support::*;
use image::{GrayImage, Luma, Rgb, RgbImage};

fn transfer(desk: &Desk, arguments: &str) -> RgbImage {
    desk.run(&format!("transfer {arguments} -o result.png"));
    desk.open("result.png").to_rgb8()
}

fn grey(low: f32, high: f32) -> GrayImage {
    image::imageops::grayscale(&picture([low; 3], [high; 3]))
}

#[test]
fn averaged_photos_meet_at_the_weighted_palette_with_every_method() {
    let desk = Desk::new();
    let a = mean_colour(&warm());
    let b = mean_colour(&cool());
    for method in ["neural", "grid", "gaussian"] {
        desk.run(&format!(
            "average warm.png cool.png -o out --weights 1,3 --preset fast --method {method}"
        ));

        for result in [
            desk.open("out/warm.png").to_rgb8(),
            desk.open("out/cool.png").to_rgb8(),
            transfer(&desk, "warm.png --to out/barycenter.safetensors"),
        ] {
            assert_colour(
                mean_colour(&result),
                std::array::from_fn(|c| 0.25 * a[c] + 0.75 * b[c]),
                1.0,
            );
        }
    }
}

/// The two pictures share their layout, so the optimal map turns one into the other.
#[test]
fn transfer_reaches_the_target_in_either_space_and_strength_goes_part_way() {
    let desk = Desk::new();
    for space in ["srgb", "oklab"] {
        assert_colour(
            mean_colour(&transfer(
                &desk,
                &format!("warm.png --to cool.png --space {space}"),
            )),
            mean_colour(&cool()),
            0.7,
        );
    }

    let whole = transfer(&desk, "warm.png --to cool.png");
    let half = transfer(&desk, "warm.png --to cool.png --strength 0.5");
    assert!(largest_gap(&whole, &cool()) <= 8);
    assert!(
        largest_gap(
            &half,
            &warm()
                .iter()
                .zip(whole.iter())
                .map(|(a, b)| a.midpoint(*b))
                .collect::<Vec<u8>>()
        ) <= 2
    );
}

#[test]
fn no_strength_or_its_own_palette_leaves_a_photo_as_it_is() {
    let desk = Desk::new();
    assert_eq!(
        transfer(&desk, "warm.png --to cool.png --strength 0"),
        warm()
    );

    assert!(largest_gap(&transfer(&desk, "warm.png --to warm.png"), &warm()) <= 1);
    assert!(
        largest_gap(
            &transfer(&desk, "warm.png --to warm.png --space oklab --smoothness 3"),
            &warm()
        ) <= 1
    );

    desk.save("warm.jpg", warm());
    desk.run("transfer warm.jpg --to cool.png --strength 0 -o same.jpg");
    assert_eq!(desk.open("same.jpg"), desk.open("warm.jpg"));
    desk.run("average warm.jpg cool.png --strength 0 --method gaussian -o out");
    assert_eq!(desk.read("out/warm.jpg"), desk.read("warm.jpg"));
}

#[test]
fn keep_luminance_changes_colour_only() {
    let result = transfer(&Desk::new(), "warm.png --to cool.png --keep-luminance");
    let lightness = |pixel: &Rgb<u8>| {
        (0..3)
            .map(|c| {
                [0.2126, 0.7152, 0.0722][c]
                    * ((f64::from(pixel[c]) / 255.0 + 0.055) / 1.055).powf(2.4)
            })
            .sum::<f64>()
            .cbrt()
    };

    assert!(
        result
            .pixels()
            .zip(warm().pixels())
            .all(|(after, before)| (lightness(after) - lightness(before)).abs() < 0.012)
    );
    assert!(mean_colour(&result)[2] > mean_colour(&result)[0] + 80.0);
}

#[test]
fn the_filter_lets_noise_gain_no_more_than_contrast() {
    let desk = Desk::new();
    let dull = picture([100.0; 3], [150.0; 3]);
    desk.save("dull.png", dull.clone());
    // Blue is stretched 4.2 times, but the contrast of brightness along a row only 1.46 times.
    desk.save(
        "vivid.png",
        picture([100.0, 100.0, 20.0], [150.0, 150.0, 230.0]),
    );

    assert!(detail(&transfer(&desk, "dull.png --to vivid.png --no-filter")) > 1.65 * detail(&dull));
    assert!(detail(&transfer(&desk, "dull.png --to vivid.png")) < 1.05 * 1.46 * detail(&dull));
}

#[test]
fn masks_choose_what_counts_and_what_changes() {
    let desk = Desk::new();
    desk.save(
        "left.png",
        GrayImage::from_fn(160, 120, |x, _| Luma([if x < 80 { 255 } else { 0 }])),
    );

    let half =
        |image: &RgbImage, x: u32| image::imageops::crop_imm(image, x, 0, 80, 120).to_image();
    let result = transfer(
        &desk,
        "warm.png --to cool.png --mask left.png --change-mask left.png",
    );
    assert_eq!(half(&result, 80), half(&warm(), 80));
    assert_colour(mean_colour(&half(&result, 0)), mean_colour(&cool()), 1.0);
    desk.save(
        "small.png",
        GrayImage::from_fn(80, 60, |x, _| Luma([if x < 40 { 255 } else { 0 }])),
    );

    assert_colour(
        mean_colour(&transfer(
            &desk,
            "warm.png --to cool.png --target-mask small.png",
        )),
        mean_colour(&half(&cool(), 0)),
        1.0,
    );

    desk.save("square.png", GrayImage::new(50, 50));
    desk.refuse(
        "transfer warm.png --to cool.png --mask square.png -o x.png",
        &["square.png", "50 by 50"],
    );
}

#[test]
fn the_cube_and_the_hald_image_reproduce_the_unfiltered_result() {
    let desk = Desk::new();
    transfer(&desk, "warm.png --to cool.png --lut hald.png");
    let result = transfer(&desk, "warm.png --to cool.png --no-filter --lut look.cube");
    let text = desk.text("look.cube");
    let mut lines = text.lines().skip_while(|line| line.starts_with('#'));
    assert_eq!(lines.next(), Some("LUT_3D_SIZE 33"));
    let cube: Vec<f32> = lines
        .flat_map(|line| line.split(' '))
        .map(|number| number.parse().unwrap())
        .collect();
    for (side, table) in [
        (33, cube),
        (64, desk.open("hald.png").to_rgb32f().into_raw()),
    ] {
        assert_eq!(table.len(), 3 * side * side * side);
        let trilinear = |pixel: &Rgb<u8>| {
            let place = pixel.0.map(|c| f32::from(c) / 255.0 * (side - 1) as f32);
            let corner = |corner: usize, c: usize| {
                let node = [0, 1, 2].map(|axis| place[axis] as usize + (corner >> axis & 1));
                (0..3)
                    .map(|axis| 1.0 - (place[axis] - node[axis] as f32).abs())
                    .product::<f32>()
                    * table[3 * (node[0] + side * (node[1] + side * node[2])) + c]
            };
            [0, 1, 2]
                .map(|c| (255.0 * (0..8).map(|index| corner(index, c)).sum::<f32>()).round() as u8)
        };

        assert!(
            largest_gap(
                &warm().pixels().flat_map(trilinear).collect::<Vec<u8>>(),
                &result
            ) <= 1
        );
    }
}

#[test]
fn a_shared_map_changes_a_colour_alike_in_every_frame() {
    let desk = Desk::new();
    let first = warm();
    desk.save("frames/1.png", first.clone());
    desk.save(
        "frames/2.png",
        RgbImage::from_fn(160, 120, |x, y| {
            if x < 120 {
                first[(x, y)]
            } else {
                Rgb([250; 3])
            }
        }),
    );

    let flicker = |flags: &str| {
        desk.run(&format!("transfer frames --to cool.png -o graded{flags}"));
        let [a, b] = ["graded/1.png", "graded/2.png"]
            .map(|name| desk.open(name).crop_imm(0, 0, 70, 120).to_rgb8());
        largest_gap(&a, &b)
    };
    assert!(flicker("") > 5);
    assert_eq!(flicker(" --shared-map"), 0);
}

#[test]
fn flat_white_tiny_and_identical_photos_average_exactly() {
    let desk = Desk::new();
    desk.save("white.png", RgbImage::from_pixel(40, 30, Rgb([255; 3])));
    desk.save("dot.png", RgbImage::from_pixel(1, 1, Rgb([55, 105, 205])));
    for (inputs, name, wanted) in [
        ("white.png white.png", "white", [255; 3]),
        ("white.png dot.png", "dot", [155, 180, 230]),
        ("white.png dot.png --weights 0,1", "white", [55, 105, 205]),
    ] {
        desk.run(&format!(
            "average {inputs} -o out --preset fast --include-borders"
        ));

        assert!(
            desk.open(&format!("out/{name}.png"))
                .to_rgb8()
                .pixels()
                .all(|pixel| pixel.0 == wanted),
            "{inputs}"
        );
    }

    assert!(
        transfer(&desk, "warm.png --to dot.png")
            .pixels()
            .all(|pixel| largest_gap(&pixel.0, &[55, 105, 205]) <= 1)
    );
    assert_colour(
        mean_colour(&transfer(&desk, "dot.png --to cool.png")),
        mean_colour(&cool()),
        1.0,
    );
}

#[test]
fn flat_art_stays_flat() {
    let desk = Desk::new();
    let stripes = |colours: [[u8; 3]; 2]| {
        RgbImage::from_fn(128, 64, |x, _| Rgb(colours[(x / 32 % 2) as usize]))
    };
    desk.save("a.png", stripes([[200, 30, 30], [20, 20, 120]]));
    desk.save("b.png", stripes([[250, 180, 40], [10, 90, 90]]));
    assert!(
        largest_gap(
            &transfer(&desk, "a.png --to b.png"),
            &desk.open("b.png").to_rgb8()
        ) <= 2
    );
}

#[test]
fn black_and_white_gets_no_tint() {
    let desk = Desk::new();
    desk.save("dark.png", grey(0.0, 140.0));
    desk.save("light.png", grey(90.0, 255.0));
    for space in ["srgb", "oklab"] {
        desk.run(&format!(
            "average dark.png light.png -o out --preset fast --space {space}"
        ));

        assert_eq!(desk.open("out/dark.png").color(), image::ColorType::L8);
        let [dark, light] =
            ["out/dark.png", "out/light.png"].map(|name| mean_colour(&desk.open(name).to_rgb8()));
        assert_colour(dark, light, 0.5);
        assert!(
            transfer(&desk, "warm.png --to out/barycenter.safetensors")
                .pixels()
                .all(|Rgb([r, g, b])| r == g && g == b)
        );
    }
}

/// The root of the summed squared steps between neighbours.
fn detail(image: &RgbImage) -> f64 {
    let steps = image
        .chunks(3 * image.width() as usize)
        .flat_map(|row| row.windows(4));
    steps
        .map(|run| f64::from(run[0].abs_diff(run[3])).powi(2))
        .sum::<f64>()
        .sqrt()
}

#[test]
fn faded_and_dark_photos_get_their_detail_back() {
    let desk = Desk::new();
    let scene = example("peaks");
    desk.save("scene.png", scene.clone());
    for (gain, lift) in [(0.4, 0.35), (0.3, 0.0)] {
        desk.save(
            "flat.png",
            recoloured(&scene, |_, level| gain * level + lift),
        );

        let result = transfer(&desk, "flat.png --to scene.png");
        assert_near(detail(&result) / detail(&scene), 1.0, 0.1);
        assert_near(mean_gap(&result, &scene), 0.0, 2.0);
    }
}

#[test]
fn borders_and_blank_frames_neither_count_nor_change() {
    let desk = Desk::new();
    let framed = |image: &RgbImage| {
        let mut frame = RgbImage::from_pixel(200, 170, Rgb([255; 3]));
        image::imageops::replace(&mut frame, image, 20, 15);
        frame
    };

    desk.save("frames/1.png", framed(&warm()));
    desk.save("frames/2.png", RgbImage::from_pixel(200, 170, Rgb([3; 3])));
    desk.save("framed.png", framed(&cool()));
    let plain = transfer(&desk, "warm.png --to cool.png");
    assert_eq!(transfer(&desk, "warm.png --to framed.png"), plain);
    assert!(
        largest_gap(
            &transfer(&desk, "frames/1.png --to cool.png"),
            &framed(&plain)
        ) <= 1
    );

    assert!(transfer(&desk, "frames/1.png --to cool.png --include-borders")[(0, 0)][0] < 200);
    desk.refuse(
        "transfer warm.png --to frames/2.png -o a.png",
        &["2.png", "blank frame"],
    );

    for command in [
        "transfer frames --to framed.png --shared-map",
        "average frames --method gaussian",
    ] {
        assert!(
            desk.run(&format!("{command} -o out"))
                .contains("2.png: it is blank")
        );

        assert_eq!(desk.open("out/2.png"), desk.open("frames/2.png"));
        let wanted = if command.starts_with("average") {
            warm()
        } else {
            cool()
        };
        assert_colour(
            mean_colour(&desk.open("out/1.png").to_rgb8()),
            mean_colour(&framed(&wanted)),
            1.0,
        );
    }
}

#[test]
fn the_look_does_not_depend_on_how_colours_are_stored() {
    use frbary_nn::{Matching, Photo, Pixels, Profile, Recolourer};
    let srgb = moxcms::ColorProfile::new_srgb();
    let mut linear = srgb.clone();
    let straight = Some(moxcms::ToneReprCurve::Parametric(vec![1.0]));
    (
        linear.red_trc,
        linear.green_trc,
        linear.blue_trc,
        linear.cicp,
    ) = (straight.clone(), straight.clone(), straight, None);
    let convert = |from: &moxcms::ColorProfile, to: &moxcms::ColorProfile, values: &[f32]| {
        let mut out = values.to_vec();
        let layout = moxcms::Layout::Rgb;
        from.create_transform_f32(layout, to, layout, Default::default())
            .unwrap()
            .transform(values, &mut out)
            .unwrap();
        out
    };

    // The result as sRGB levels, for photos stored in `profile` and filling `range` of it.
    let result = |profile: &moxcms::ColorProfile, range: f32| -> Vec<u8> {
        let [mut photo, target] = ["peaks", "dandelions"].map(|name| {
            let image = image::DynamicImage::from(example(name)).to_rgb32f();
            let stored = convert(&srgb, profile, &image)
                .iter()
                .map(|level| (level * range * 65535.0).round() as u16)
                .collect();
            let photo =
                Photo::from_pixels(640, image.height() as usize, Pixels::Sixteen(stored)).unwrap();
            photo.with_profile(Profile::from_icc(&profile.encode().unwrap()).unwrap())
        });
        Recolourer::to_photo(&target, None, Matching::default())
            .unwrap()
            .recolour(&mut photo, None, None)
            .unwrap();
        let Pixels::Sixteen(samples) = photo.pixels() else {
            panic!("the depth changed")
        };

        let levels: Vec<f32> = samples
            .iter()
            .map(|&sample| (f32::from(sample) / 65535.0 / range).min(1.0))
            .collect();
        convert(profile, &srgb, &levels)
            .iter()
            .map(|level| (255.0 * level).round() as u8)
            .collect()
    };

    let plain = result(&srgb, 1.0);
    assert_near(mean_gap(&result(&linear, 1.0), &plain), 0.0, 1.0);
    assert_near(
        mean_gap(
            &result(&moxcms::ColorProfile::new_pro_photo_rgb(), 1.0),
            &plain,
        ),
        0.0,
        1.0,
    );
    assert_near(mean_gap(&result(&srgb, 1.0 / 16.0), &plain), 0.0, 3.0);
}

#[test]
fn tables_are_applied_and_a_steep_hald_image_stays_within_two_levels() {
    let desk = Desk::new();
    desk.save("a.png", example("dandelions"));
    desk.save("b.png", example("peaks"));
    for (name, levels) in [("look.cube", 1), ("hald.png", 2)] {
        let made = transfer(
            &desk,
            &format!("a.png --to b.png --smoothness 0 --lut {name}"),
        );

        assert!(
            largest_gap(&transfer(&desk, &format!("a.png --to {name}")), &made) <= levels,
            "{name}"
        );
    }

    desk.write(
        "curve.cube",
        "TITLE \"a # b\"\r\nLUT_1D_SIZE 2\r\nDOMAIN_MAX 2 2 2\r\n1 0 0\r\n-1 1 2\r\n",
    );
    let wanted = recoloured(&warm(), |c, level| [1.0 - level, 0.5 * level, level][c]);
    assert!(largest_gap(&transfer(&desk, "warm.png --to curve.cube"), &wanted) <= 1);
    for (text, fault) in [
        ("LUT_3D_SIZE 2\n0 0 0\n", "1 rows"),
        ("LUT_3D_SIZE 2\n0 0 x\n", "line 2"),
    ] {
        desk.write("bad.cube", text);
        desk.refuse(
            "transfer warm.png --to bad.cube -o c.png",
            &["bad.cube", fault],
        );
    }

    // A photo of a Hald image's size is still a photo.
    let square = image::imageops::thumbnail(&example("peaks"), 512, 512);
    desk.save(
        "cropped.png",
        image::imageops::crop_imm(&square, 0, 0, 511, 512).to_image(),
    );
    desk.save("square.png", square);
    assert_colour(
        mean_colour(&transfer(&desk, "a.png --to square.png")),
        mean_colour(&transfer(&desk, "a.png --to cropped.png")),
        1.0,
    );
}

/// The sky's grain is stretched far more than the picture's contrast, so there is noise to hold down.
#[test]
fn the_filter_holds_noise_down_without_a_halo_or_fog_beside_an_edge() {
    use frbary_nn::{Seed, rand::RngExt};
    let mut rng = Seed(0).rng();
    let is_tower = |x: u32| (70..90).contains(&x) || x == 120;
    let photo = RgbImage::from_fn(160, 120, |x, y| {
        let level = if is_tower(x) { 95 } else { 130 + y as u8 / 3 };
        Rgb([0, 5, 20].map(|tint| level + tint + rng.random_range(0..4)))
    });
    let target = RgbImage::from_fn(160, 120, |x, y| {
        let sky = [90 + y as u8, 110, 210 - y as u8];
        Rgb(if is_tower(x) { [60, 60, 70] } else { sky })
    });
    let [bare, filtered] = [" --no-filter", ""].map(|flags| matched(&photo, &target, flags).0);

    let strip = |image: &RgbImage, left: u32, width: u32| {
        image::imageops::crop_imm(image, left, 0, width, 120).to_image()
    };
    for (left, width) in [(66, 4), (70, 4), (120, 1), (121, 3)] {
        let [found, wanted] =
            [&filtered, &bare].map(|image| mean_colour(&strip(image, left, width)));
        assert_colour(found, wanted, 3.0);
    }
    assert!(detail(&strip(&filtered, 0, 60)) < 0.4 * detail(&strip(&bare, 0, 60)));
}

#[test]
fn a_flat_backdrop_goes_where_exact_transport_sends_it() {
    let on_black = |subject: RgbImage| {
        let mut photo = RgbImage::new(320, 240);
        image::imageops::replace(&mut photo, &subject, 80, 60);
        photo
    };
    // The subject's shadows lie beside the backdrop in colour, and go far from it.
    let photo = on_black(picture([3.0; 3], [30.0, 60.0, 50.0]));
    let (result, _) = matched(&photo, &on_black(warm()), " --include-borders");
    assert!(
        largest_gap(&result[(5, 5)].0, &[0; 3]) <= 4,
        "{:?}",
        result[(5, 5)]
    );
}

/// Blue over brown, and brown over blue.
#[test]
fn colours_are_said_to_be_misplaced_only_if_they_have_moved() {
    let desk = Desk::new();
    let mut upright = cool();
    image::imageops::replace(&mut upright, &warm(), 0, 60);
    desk.save("upright.png", upright.clone());
    desk.save("upturned.png", image::imageops::flip_vertical(&upright));
    for job in [
        "average upright.png upturned.png --preset fast -o out",
        "transfer upright.png --to upturned.png -o out",
    ] {
        assert!(desk.run(job).contains("higher up or lower down"));
        let said = desk.run(&format!("{job} --strength 0"));
        assert!(!said.contains("higher up or lower down"), "{said}");
    }
}
