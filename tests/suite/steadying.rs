//! Flicker and drift, on frames whose clean colours are known. None of this needs ffmpeg.

use crate::support::*;
use frbary_nn::{Lock, Mask, Photo, Pixels, Stabiliser, Steadied, SteadyOptions};
use image::{Rgb, RgbImage};

fn photo(frame: &RgbImage) -> Photo {
    Photo::from_pixels(
        frame.width() as usize,
        frame.height() as usize,
        Pixels::Eight(frame.to_vec()),
    )
    .unwrap()
}

fn steadied(
    frames: &[RgbImage],
    lock: Option<Lock>,
    mask: Option<&Mask>,
) -> (Vec<RgbImage>, Steadied) {
    let mut options = SteadyOptions::default();
    options.lock = lock;
    let mut stabiliser = Stabiliser::new(options).unwrap();
    for frame in frames {
        stabiliser.watch(&photo(frame), mask).unwrap();
    }
    let found = stabiliser.finish(25.0).unwrap();
    let correct = |(number, frame): (usize, &RgbImage)| {
        let photo = with_look(photo(frame), &found, number);
        let Pixels::Eight(samples) = photo.into_pixels() else {
            panic!("the depth changed")
        };
        RgbImage::from_raw(frame.width(), frame.height(), samples).unwrap()
    };
    (frames.iter().enumerate().map(correct).collect(), found)
}

fn worst_gap(frames: &[RgbImage], wanted: &[RgbImage]) -> f64 {
    frames
        .iter()
        .zip(wanted)
        .map(|(a, b)| mean_gap(a, b))
        .fold(0.0, f64::max)
}

/// Loses green and blue, by `amount(number)` from 0 to 1.
fn drifting(frames: &[RgbImage], amount: impl Fn(f32) -> f32) -> Vec<RgbImage> {
    let spoil = |(number, frame): (usize, &RgbImage)| {
        recoloured(frame, |c, level| {
            level * (1.0 - [0.0, 0.1, 0.2][c] * amount(number as f32))
        })
    };
    frames.iter().enumerate().map(spoil).collect()
}

/// `photo` under the look that was `found` for frame `number`.
fn with_look(mut photo: Photo, found: &Steadied, number: usize) -> Photo {
    let lut = found.look(number).lut(photo.profile()).unwrap();
    lut.apply(&mut photo, None).unwrap();
    photo
}

#[test]
fn flicker_goes_in_each_shot() {
    let clean = [pan("peaks", 30), pan("dandelions", 30)].concat();
    let spoilt = flickering(&clean);
    let (result, found) = steadied(&spoilt, None, None);
    assert_eq!(found.shots(), [0..30, 30..60]);
    let [before, after] = [jitter(&spoilt, &clean), jitter(&result, &clean)];
    assert!(after < 0.1 * before, "{before} became {after}");
}

#[test]
fn cuts_fades_and_slow_light_are_left_alone() {
    let mut frames = drifting(&pan("peaks", 30), |number| number / 30.0);
    for (number, frame) in pan("dandelions", 40).iter().enumerate() {
        let gain = ((35.0 - number as f32) / 20.0).clamp(0.0, 1.0);
        frames.push(recoloured(frame, |_, level| gain * level));
    }
    let (result, found) = steadied(&frames, None, None);
    assert!(worst_gap(&result, &frames) < 0.3, "{found}");
}

#[test]
fn a_lone_bad_frame_is_mended_and_its_neighbours_stay() {
    let clean = pan("peaks", 24);
    let mut spoilt = clean.clone();
    spoilt[9] = recoloured(&clean[9], |c, level| [0.7, 0.75, 0.85][c] * level);
    let (result, found) = steadied(&spoilt, None, None);
    assert_eq!(found.lone_frames(), [9]);
    assert!(mean_gap(&result[9], &clean[9]) < 1.5);
    assert!(worst_gap(&result[..9], &clean[..9]).max(worst_gap(&result[10..], &clean[10..])) < 0.3);
}

#[test]
fn a_run_of_bright_frames_shorter_than_the_window_is_mended() {
    let clean = pan("peaks", 40);
    let mut spoilt = clean.clone();
    for frame in &mut spoilt[16..24] {
        *frame = recoloured(frame, |_, level| 1.15 * level);
    }
    assert!(worst_gap(&spoilt, &clean) > 12.0);
    let gap = worst_gap(&steadied(&spoilt, None, None).0, &clean);
    assert!(gap < 1.5, "{gap}");
}

#[test]
fn a_frame_of_fog_gets_no_colour() {
    let clean = vec![pan("dandelions", 1).remove(0); 24];
    let mut foggy = clean.clone();
    for (x, y, pixel) in foggy[12].enumerate_pixels_mut() {
        let depth = 0.9 / (1.0 + (y as f32 / 12.0 - 4.5 + (x as f32 / 20.0).sin()).exp());
        pixel.0 = pixel
            .0
            .map(|level| (f32::from(level) + depth * (185.0 - f32::from(level))) as u8);
    }
    let (result, _) = steadied(&foggy, None, None);
    assert_near(mean_gap(&result[12], &foggy[12]), 0.0, 0.5);
    assert!(worst_gap(&result[..12], &clean[..12]) < 0.5);
}

#[test]
fn each_lock_holds_to_its_own_frames() {
    let clean = pan("peaks", 31);
    let spoilt = drifting(&clean, |number| (number / 30.0).powi(3));
    assert!(worst_gap(&spoilt, &clean) > 8.0);
    for (lock, wanted) in [
        (Lock::First, clean.clone()),
        (Lock::Frame(30), drifting(&clean, |_| 1.0)),
        (Lock::Ends, drifting(&clean, |number| number / 30.0)),
    ] {
        let gap = worst_gap(&steadied(&spoilt, Some(lock), None).0, &wanted);
        assert!(gap < 1.5, "{lock:?}: {gap}");
    }
}

#[test]
fn a_mask_keeps_a_lamp_from_counting() {
    let clean = vec![pan("peaks", 1).remove(0); 20];
    let mut lit = clean.clone();
    for (frame, dimmed) in lit.iter_mut().zip(flickering(&clean)) {
        image::imageops::replace(frame, &dimmed, 50, 0);
    }
    let left = RgbImage::from_fn(160, 96, |x, _| Rgb([if x < 45 { 255 } else { 0 }; 3]));
    let mask = Mask::from_photo(&photo(&left), "mask");
    assert!(worst_gap(&steadied(&lit, None, Some(&mask)).0, &lit) < 0.3);
    assert!(worst_gap(&steadied(&lit, None, None).0, &lit) > 3.0);
}

#[test]
fn a_folder_is_steadied_in_natural_order_without_ffmpeg() {
    let desk = Desk::new();
    let (folder, escaped) = MARKUP;
    let clean = pan("peaks", 24);
    for (number, frame) in drifting(&clean, |number| number / 24.0)
        .into_iter()
        .enumerate()
    {
        desk.save(&format!("{folder}/f{number}.png"), frame);
    }
    let output = desk
        .command(&format!(
            "stabilize {folder} --lock 10 -o out --report r.html"
        ))
        .env("PATH", "")
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains("found 24 frames in 1 shot"), "{said}");
    let result =
        Vec::from_iter((0..24).map(|number| desk.open(&format!("out/f{number}.png")).to_rgb8()));
    assert!(worst_gap(&result, &drifting(&clean, |_| 10.0 / 24.0)) < 1.5);
    let report = desk.text("r.html");
    assert!(
        report.contains(&format!("<h1>{escaped}</h1>")) && report.matches("<polyline").count() == 6
    );

    desk.refuse(
        &format!("stabilise {folder} --lock 24 -o never"),
        &["no frame 24", "0 to 23"],
    );
    desk.refuse(
        &format!("stabilise {folder} --window 0 -o never"),
        &["window is 0"],
    );
    desk.refuse(&format!("stabilise {folder} -o {folder}"), &[folder]);
    desk.refuse("stabilise warm.png -o never", &["warm.png", "one photo"]);
    desk.write(&format!("{folder}/f12.png"), "broken");
    desk.refuse(&format!("stabilise {folder} -o never"), &["f12.png"]);
    assert!(!desk.path("never/f0.png").exists());

    desk.write("clip.mp4", "");
    let output = desk
        .command("stabilise clip.mp4 -o o.mp4")
        .env("PATH", "")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("apt install ffmpeg"));
}

/// The gain rises evenly from left to right, by an amount that jumps from frame to frame.
fn flickering_across(frames: &[RgbImage]) -> Vec<RgbImage> {
    let mut spoilt = frames.to_vec();
    for (number, frame) in spoilt.iter_mut().enumerate() {
        let tilt = 0.3 * (2.4 * number as f32).sin();
        for (x, _, pixel) in frame.enumerate_pixels_mut() {
            let gain = 1.0 + tilt * (x as f32 / 160.0 - 0.5);
            pixel.0 = pixel.0.map(|level| (gain * f32::from(level)).round() as u8);
        }
    }
    spoilt
}

#[test]
fn flicker_across_the_frame_goes_and_a_moving_thing_leaves_no_ghost() {
    let mut clean = Vec::from_iter(
        pan("peaks", 40)
            .iter()
            .map(|frame| recoloured(frame, |_, level| 0.8 * level)),
    );
    let thing = image::imageops::crop_imm(&example("dandelions"), 200, 200, 36, 50).to_image();
    for (number, frame) in clean.iter_mut().enumerate() {
        image::imageops::replace(
            frame,
            &recoloured(&thing, |_, level| 0.4 * level),
            3 * number as i64,
            5,
        );
    }
    assert!(worst_gap(&steadied(&clean, None, None).0, &clean) < 0.3);

    let spoilt = flickering_across(&clean);
    let (result, found) = steadied(&spoilt, None, None);
    assert!(
        found.to_string().contains("flicker in parts of 40 frames"),
        "{found}"
    );
    let [before, after] = [&spoilt, &result].map(|frames| worst_gap(&frames[8..32], &clean[8..32]));
    assert!(after < 0.25 * before, "{before} became {after}");
    // The sky that the thing has just left.
    let behind =
        |frames: &[RgbImage]| image::imageops::crop_imm(&frames[20], 30, 5, 28, 50).to_image();
    assert_colour(
        mean_colour(&behind(&result)),
        mean_colour(&behind(&clean)),
        2.0,
    );
}

#[test]
fn a_lamp_stays_white_under_a_lock() {
    let brighten = |(number, frame): (usize, &RgbImage)| {
        let mut frame = recoloured(frame, |c, level| {
            level * (1.0 + [0.02, 0.018, 0.002][c] * number as f32)
        });
        image::imageops::replace(
            &mut frame,
            &RgbImage::from_pixel(12, 8, Rgb([255; 3])),
            8,
            70,
        );
        frame
    };
    let spoilt = Vec::from_iter(pan("peaks", 30).iter().enumerate().map(brighten));
    let (result, _) = steadied(&spoilt, Some(Lock::First), None);
    assert!(
        result[29]
            .get_pixel(12, 74)
            .0
            .iter()
            .all(|&level| level >= 253)
    );
    assert!(mean_colour(&result[29])[0] < 0.85 * mean_colour(&spoilt[29])[0]);
}

/// The lower third, which alone has a pattern, swings one way, and the rest the other.
#[test]
fn no_step_between_frames_grows_where_the_patches_mislead() {
    let scene = pan("dandelions", 1).remove(0);
    let frame = |number: usize| {
        let swing = (2.4 * number as f32).sin();
        let mut frame = recoloured(&scene, |_, level| level * (0.8 + 0.1 * swing));
        let fog = RgbImage::from_fn(160, 64, |x, y| {
            Rgb([(215.0 - 6.0 * swing + (x + y) as f32 / 40.0) as u8; 3])
        });
        image::imageops::replace(&mut frame, &fog, 0, 0);
        frame
    };
    let frames = Vec::from_iter((0..40).map(frame));
    let largest_step = |frames: &[RgbImage]| {
        let means = Vec::from_iter(frames.iter().map(mean_colour));
        let steps = means
            .windows(2)
            .flat_map(|pair| [0, 1, 2].map(|c| (pair[1][c] - pair[0][c]).abs()));
        steps.fold(0.0, f64::max)
    };
    let [before, after] = [
        largest_step(&frames),
        largest_step(&steadied(&frames, None, None).0),
    ];
    assert!(after < 1.05 * before, "{before} became {after}");
}

#[test]
fn a_fixed_view_is_one_shot_however_its_details_change() {
    let season = |name: &str, number: usize| {
        let mut frame = pan(name, 1).remove(0);
        // Every third frame begins a new season, with other shadows all over it.
        let shadows = scatter(40, 24, number as u64 / 3, |_, u| 0.55 + 0.45 * u);
        for (x, y, pixel) in frame.enumerate_pixels_mut() {
            let shade = shadows.points().row(y as usize / 4)[x as usize / 4];
            pixel.0 = pixel.0.map(|level| (shade * f64::from(level)) as u8);
        }
        frame
    };
    let frames = Vec::from_iter(
        (0..24).map(|number| season(if number < 12 { "peaks" } else { "dandelions" }, number)),
    );
    assert_eq!(steadied(&frames, None, None).1.shots(), [0..12, 12..24]);
}

#[test]
fn twelve_bits_in_sixteen_lose_their_flicker_too() {
    let scene = pan("peaks", 1).remove(0);
    let frame = |number: usize| {
        let gain = 1.0 + 0.02 * (2.4 * number as f32).sin();
        let samples = scene
            .iter()
            .map(|&level| (gain * (1500.0 + 3.0 * f32::from(level))) as u16);
        Photo::from_pixels(160, 96, Pixels::Sixteen(samples.collect())).unwrap()
    };
    let mut stabiliser = Stabiliser::new(SteadyOptions::default()).unwrap();
    for number in 0..30 {
        stabiliser.watch(&frame(number), None).unwrap();
    }
    let found = stabiliser.finish(25.0).unwrap();
    let mean = |photo: &Photo| {
        (0..160 * 96)
            .map(|index| f64::from(photo.grey(index).0))
            .sum::<f64>()
    };
    for number in 10..20 {
        let photo = with_look(frame(number), &found, number);
        assert_near(mean(&photo) / mean(&frame(0)), 1.0, 0.003);
    }
}

#[test]
fn a_lock_takes_the_picture_that_the_frames_were_cut_from() {
    let desk = Desk::new();
    let clean = pan("peaks", 16);
    for (number, frame) in drifting(&clean, |number| 0.5 + number / 30.0)
        .into_iter()
        .enumerate()
    {
        desk.save(&format!("in/{number}.png"), frame);
    }
    // It is larger than the frames, and has more above and below.
    let mut picture = RgbImage::from_pixel(320, 260, Rgb([90, 20, 20]));
    let larger =
        image::imageops::resize(&clean[0], 320, 192, image::imageops::FilterType::CatmullRom);
    image::imageops::replace(&mut picture, &larger, 0, 34);
    desk.save("picture.png", picture);
    desk.run("stabilise in --lock picture.png -o out --report r.html");
    let result =
        Vec::from_iter((0..16).map(|number| desk.open(&format!("out/{number}.png")).to_rgb8()));
    assert_near(worst_gap(&result, &clean), 0.0, 1.5);
    assert!(desk.text("r.html").contains("<figcaption>Frame 15, after"));

    desk.save("other.png", example("dandelions"));
    desk.refuse(
        "stabilise in --lock other.png -o never",
        &["no frame shows the picture"],
    );
    desk.refuse("stabilise in --lock gone.png -o never", &["gone.png"]);
    desk.refuse("stabilise in --lock frist -o never", &["\"first\""]);
}
