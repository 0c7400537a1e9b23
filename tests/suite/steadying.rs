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
        let mut photo = photo(frame);
        found
            .look(number)
            .lut(photo.profile())
            .unwrap()
            .apply(&mut photo, None)
            .unwrap();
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
    let clean = pan("peaks", 24);
    for (number, frame) in drifting(&clean, |number| number / 24.0)
        .into_iter()
        .enumerate()
    {
        desk.save(&format!("a<b>/f{number}.png"), frame);
    }
    let output = desk
        .command("stabilize a<b> --lock 10 -o out --report r.html")
        .env("PATH", "")
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains("found 24 frames in 1 shot"), "{said}");
    let result =
        Vec::from_iter((0..24).map(|number| desk.open(&format!("out/f{number}.png")).to_rgb8()));
    assert!(worst_gap(&result, &drifting(&clean, |_| 10.0 / 24.0)) < 1.5);
    let report = desk.text("r.html");
    assert!(report.contains("<h1>a&lt;b&gt;</h1>") && report.matches("<polyline").count() == 6);

    desk.refuse(
        "stabilise a<b> --lock 24 -o never",
        &["no frame 24", "0 to 23"],
    );
    desk.refuse("stabilise a<b> --window 0 -o never", &["window is 0"]);
    desk.refuse("stabilise a<b> -o a<b>", &["a<b>"]);
    desk.refuse("stabilise warm.png -o never", &["warm.png", "one photo"]);
    desk.write("a<b>/f12.png", "broken");
    desk.refuse("stabilise a<b> -o never", &["f12.png"]);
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
