//! Clips, which ffmpeg makes and reads back. Without it these tests are skipped, and say so.

use crate::support::*;
use image::RgbImage;
use serde_json::Value;
use std::process::Command;

/// With `turn.cube`, which sends red, green and blue to green, blue and red.
fn desk_with_ffmpeg() -> Option<Desk> {
    if Command::new("ffmpeg").arg("-version").output().is_err() {
        skip("FRBARY_NEEDS_FFMPEG", "ffmpeg is not installed");
        return None;
    }
    let desk = Desk::new();
    let nodes = (0..8).map(|node| format!("{} {} {}\n", node >> 1 & 1, node >> 2, node & 1));
    desk.write(
        "turn.cube",
        format!("LUT_3D_SIZE 2\n{}", String::from_iter(nodes)),
    );
    Some(desk)
}

#[track_caller]
fn tool(desk: &Desk, program: &str, arguments: &str) -> Vec<u8> {
    let mut command = Command::new(program);
    command
        .current_dir(desk.path(""))
        .args(["-v", "error"])
        .args(arguments.split_whitespace());
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{arguments}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    output.stdout
}

#[track_caller]
fn ffmpeg(desk: &Desk, arguments: &str) -> Vec<u8> {
    tool(desk, "ffmpeg", &format!("-y {arguments}"))
}

fn probe(desk: &Desk, name: &str) -> Value {
    let asked = format!(
        "-of json -show_streams -show_chapters -show_entries frame=best_effort_timestamp_time,media_type file:{name}"
    );
    serde_json::from_slice(&tool(desk, "ffprobe", &asked)).unwrap()
}

fn times(report: &Value) -> Vec<f64> {
    let frames = report["frames"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|frame| frame["media_type"] == "video");
    frames
        .map(|frame| {
            frame["best_effort_timestamp_time"]
                .as_str()
                .unwrap()
                .parse()
                .unwrap()
        })
        .collect()
}

fn write_clip(desk: &Desk, frames: &[RgbImage], how: &str) {
    desk.write(
        "raw",
        Vec::from_iter(frames.iter().flat_map(|frame| frame.iter().copied())),
    );
    let (width, height) = frames[0].dimensions();
    ffmpeg(
        desk,
        &format!("-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r 25 -i raw {how}"),
    );
}

const LOSSLESS: &str = "-c:v ffv1 -pix_fmt bgr0";
const EXACT: &str = "flags=accurate_rnd+full_chroma_int";

/// As 160 by 96 pixels.
fn read_clip(desk: &Desk, name: &str) -> Vec<RgbImage> {
    let raw = ffmpeg(
        desk,
        &format!(
            "-i file:{name} -vf scale=160:96:{EXACT},setpts=N/25/TB -r 25 -f rawvideo -pix_fmt rgb24 -"
        ),
    );
    raw.chunks(160 * 96 * 3)
        .map(|frame| RgbImage::from_raw(160, 96, frame.into()).unwrap())
        .collect()
}

#[test]
fn colours_times_and_tags_are_kept_in_every_coding() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    let frames = vec![RgbImage::from_pixel(64, 48, [200, 60, 40].into()); 12];
    let is_new = String::from_utf8_lossy(&ffmpeg(&desk, "-h long")).contains("-fps_mode");
    let timing = if is_new { "-fps_mode" } else { "-vsync" };
    for (name, conversion, how) in [
        (
            "tagged.mp4",
            "out_color_matrix=bt709",
            "-pix_fmt yuv420p -colorspace bt709 -color_primaries bt709 -color_trc bt709",
        ),
        ("untagged.mp4", "out_color_matrix=bt601", "-pix_fmt yuv420p"),
        (
            "full.mov",
            "out_color_matrix=bt709:out_range=pc",
            "-pix_fmt yuvj420p -colorspace bt709 -color_range pc",
        ),
        (
            "ten:bits.mkv",
            "out_color_matrix=bt709",
            "-pix_fmt yuv422p10le -colorspace bt709",
        ),
        (
            "odd.webm",
            "65:49:out_color_matrix=bt709",
            "-pix_fmt yuv420p -colorspace bt709",
        ),
        (
            "alpha.mov",
            "out_color_matrix=bt601",
            "-c:v prores_ks -pix_fmt yuva444p10le",
        ),
    ] {
        let filters =
            format!("select=not(eq(n\\,5)),setpts=PTS+1/TB,scale={conversion}:{EXACT},setsar=2");
        write_clip(
            &desk,
            &frames,
            &format!("-vf {filters} {timing} vfr {how} file:{name}"),
        );
        desk.run(&format!(
            "transfer {name} --to turn.cube --include-borders -o out/"
        ));
        let result = format!("out/{name}");
        assert_colour(
            mean_colour(&read_clip(&desk, &result)[3]),
            [60.0, 40.0, 200.0],
            3.0,
        );

        let [before, after] = [probe(&desk, name), probe(&desk, &result)];
        assert_eq!(times(&before), times(&after), "{name}");
        for key in [
            "codec_name",
            "pix_fmt",
            "width",
            "sample_aspect_ratio",
            "color_space",
            "color_primaries",
            "color_transfer",
        ] {
            assert_eq!(
                before["streams"][0][key], after["streams"][0][key],
                "{name}: {key}"
            );
        }
    }
}

#[test]
fn sound_subtitles_and_chapters_are_kept_or_named() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    desk.write("words.srt", "1\n00:00:00,100 --> 00:00:00,300\nHello\n");
    desk.write(
        "chapters",
        ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=400\ntitle=One\n",
    );
    let others =
        "-f lavfi -i sine=d=0.4 -i words.srt -i chapters -map 0 -map 1 -map 2 -map_chapters 3";
    write_clip(
        &desk,
        &pan("peaks", 10),
        &format!("{others} -pix_fmt yuv420p -c:a aac -c:s srt in.mkv"),
    );
    let sound = |name: &str| ffmpeg(&desk, &format!("-i {name} -map 0:a -c copy -f md5 -"));
    for name in ["out.mkv", "out.mp4"] {
        let said = desk.run(&format!("transfer in.mkv --to turn.cube -o {name}"));
        assert_eq!(
            said.contains("converted with mov_text"),
            name == "out.mp4",
            "{said}"
        );
        assert_eq!(sound(name), sound("in.mkv"));
        assert_eq!(probe(&desk, name)["chapters"][0]["tags"]["title"], "One");
        assert!(
            String::from_utf8_lossy(&ffmpeg(&desk, &format!("-i {name} -f srt -")))
                .contains("Hello")
        );
    }
    ffmpeg(&desk, "-i in.mkv -sn -c:v mpeg2video in.ts");
    assert!(
        desk.run("transfer in.ts --to turn.cube -o out.ts")
            .contains("rounded to whole frames")
    );
    let [before, after] = ["in.ts", "out.ts"].map(|name| times(&probe(&desk, name)));
    assert!(
        before.len() == after.len() && before.iter().zip(after).all(|(a, b)| (a - b).abs() <= 0.02)
    );

    let said = desk.run("transfer in.mkv --to turn.cube -o out.avi");
    assert!(
        said.contains("(subrip) was dropped") && said.contains("chapters were dropped"),
        "{said}"
    );
}

#[test]
fn lossless_stays_lossless_and_flicker_goes() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    let clean = pan("peaks", 24);
    for how in [LOSSLESS, "-pix_fmt yuv420p -qp 0"] {
        write_clip(&desk, &clean, &format!("{how} in.mkv"));
        assert!(
            desk.run("stabilise in.mkv -o out.mkv")
                .contains("nothing was changed")
        );
        assert!(
            read_clip(&desk, "in.mkv") == read_clip(&desk, "out.mkv"),
            "{how}"
        );
    }
    let spoilt = flickering(&clean);
    write_clip(&desk, &spoilt, "-pix_fmt yuv420p -crf 12 in.mp4");
    desk.run("stabilise in.mp4 -o out.mp4");
    assert!(jitter(&read_clip(&desk, "out.mp4"), &clean) < 0.15 * jitter(&spoilt, &clean));
}

#[test]
fn each_shot_gets_one_look_and_a_shared_map_one_for_all() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    let frames = [pan("peaks", 10), pan("dandelions", 10)].concat();
    write_clip(&desk, &frames, &format!("{LOSSLESS} in.mkv"));
    assert!(
        desk.run("transfer in.mkv --to warm.png --no-filter -o out.mkv")
            .contains("2 shots, each with its own look")
    );
    let result = read_clip(&desk, "out.mkv");
    for (shot, given) in result.chunks(10).zip(frames.chunks(10)) {
        let (alone, _) = matched(&given[5], &warm(), " --include-borders --no-filter");
        assert_colour(mean_colour(&shot[5]), mean_colour(&alone), 3.0);
        // The pan moves one pixel a frame.
        let part = |frame: usize| {
            image::imageops::crop_imm(&shot[frame], 30 - frame as u32, 0, 100, 96).to_image()
        };
        assert!(mean_gap(&part(0), &part(9)) < 0.7);
    }

    desk.refuse(
        "transfer in.mkv --to warm.png -o never.mkv --lut a.cube",
        &["one shot or a shared map"],
    );
    desk.run("transfer in.mkv --to warm.png --shared-map --no-filter -o out.mkv --lut a.cube");
    desk.run("transfer in.mkv --to a.cube -o again.mkv");
    for (own, again) in read_clip(&desk, "out.mkv")
        .iter()
        .zip(read_clip(&desk, "again.mkv"))
    {
        assert!(mean_gap(own, &again) < 0.7);
    }
}

#[test]
fn a_shot_gets_one_table_by_subject() {
    let (Some(desk), Some(_)) = (desk_with_ffmpeg(), subject_weights()) else {
        return;
    };
    let frames = pan("peaks", 2);
    write_clip(&desk, &frames, &format!("{LOSSLESS} in.mkv"));
    let target = recoloured(&frames[0], |c, level| [1.0, 0.8, 0.6][c] * level);
    desk.save("target.png", target.clone());
    desk.run("transfer in.mkv --to target.png --by-subject --no-filter -o out.mkv --lut a.cube");
    desk.run("transfer in.mkv --to a.cube -o again.mkv");
    let found = read_clip(&desk, "out.mkv");
    assert!(mean_gap(&found[0], &target) < 3.0);
    for (own, again) in found.iter().zip(read_clip(&desk, "again.mkv")) {
        assert!(mean_gap(own, &again) < 0.7);
    }
}

#[test]
fn bars_stay_black_and_a_turned_clip_stays_upright() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    write_clip(
        &desk,
        &pan("peaks", 6),
        &format!("-vf crop=160:64,format=rgb24,pad=160:96:0:16 {LOSSLESS} in.mkv"),
    );
    desk.run("transfer in.mkv --to warm.png -o out.mkv");
    for frame in read_clip(&desk, "out.mkv") {
        assert!(
            frame.as_raw()[..3 * 160 * 16]
                .iter()
                .all(|&level| level == 0)
                && frame[(80, 17)][0] > 100
        );
    }

    write_clip(&desk, &pan("peaks", 6), "-pix_fmt yuv420p -crf 10 flat.mp4");
    let mut bytes = desk.read("flat.mp4");
    let matrix = 44 + bytes.windows(4).position(|name| name == b"tkhd").unwrap();
    let quarter_turn = [0, 1 << 16, 0, -1 << 16, 0].map(i32::to_be_bytes);
    bytes[matrix..matrix + 20].copy_from_slice(quarter_turn.as_flattened());
    desk.write("turned.mp4", bytes);
    desk.run("stabilise turned.mp4 -o out.mp4");
    let [flat, turned, result] =
        ["flat.mp4", "turned.mp4", "out.mp4"].map(|name| read_clip(&desk, name).remove(0));
    assert!(mean_gap(&result, &turned) < 3.0 && mean_gap(&result, &flat) > 10.0);
}

#[test]
fn a_target_clip_is_matched_frame_for_frame_or_pooled() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    let clean = pan("peaks", 8);
    let spoilt = flickering(&clean);
    write_clip(&desk, &clean, &format!("{LOSSLESS} clean.mkv"));
    write_clip(&desk, &spoilt, &format!("{LOSSLESS} spoilt.mkv"));
    assert!(
        desk.run("transfer spoilt.mkv --to clean.mkv -o out.mkv")
            .contains("frame for frame")
    );
    for (frame, wanted) in read_clip(&desk, "out.mkv").iter().zip(&clean) {
        assert!(mean_gap(frame, wanted) < 1.5);
    }

    let other = pan("dandelions", 8);
    write_clip(&desk, &other, &format!("{LOSSLESS} other.mkv"));
    assert!(
        !desk
            .run("transfer clean.mkv --to other.mkv -o out.mkv")
            .contains("frame for frame")
    );
    assert_colour(
        mean_colour(&read_clip(&desk, "out.mkv")[4]),
        mean_colour(&other[4]),
        4.0,
    );
    desk.run("transfer cool.png --to other.mkv -o still.png");
    assert_colour(
        mean_colour(&desk.open("still.png").to_rgb8()),
        mean_colour(&other[4]),
        4.0,
    );
}

#[test]
fn a_bad_clip_is_refused_by_name_and_leaves_nothing() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    let frames = pan("peaks", 30);
    write_clip(
        &desk,
        &frames,
        "-vf format=yuv420p10le,setparams=color_trc=smpte2084 -color_trc smpte2084 hdr.mkv",
    );
    desk.refuse(
        "stabilise hdr.mkv -o out/o.mkv",
        &["hdr.mkv", "HDR (PQ)", "`ffmpeg -i CLIP -vf zscale"],
    );
    for (name, how) in [
        ("cut.mkv", LOSSLESS),
        ("cut.mp4", "-g 1 -movflags faststart"),
    ] {
        write_clip(&desk, &frames, &format!("{how} {name}"));
        let whole = desk.read(name);
        desk.write(name, &whole[..whole.len() / 2]);
        desk.refuse(
            &format!("transfer {name} --to turn.cube -o out/o.mkv"),
            &[name, "truncated or damaged"],
        );
    }

    write_clip(&desk, &frames, "good.mp4");
    desk.write("list.mp4", "ffconcat version 1.0\nfile good.mp4\n");
    desk.refuse(
        "stabilise list.mp4 -o out/o.mkv",
        &["list.mp4", "not a readable clip"],
    );
    desk.refuse(
        "stabilise good.mp4 -o out/o.mkv --codec nonsense",
        &["no video encoder for nonsense"],
    );
    desk.refuse("stabilise good.mp4 -o out/o.webm --codec h264", &["o.webm"]);
    desk.refuse("stabilise good.mp4 -o good.mp4", &["good.mp4"]);
    assert_eq!(
        std::fs::read_dir(desk.path("out")).map_or(0, Iterator::count),
        0
    );
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_no_file_and_nohup_outlasts_a_hangup() {
    use std::io::{BufRead, BufReader};
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    write_clip(
        &desk,
        &pan("peaks", 50),
        "-vf scale=640:384 -preset ultrafast short.mp4",
    );
    for (signal, launcher, loops, status) in [
        ("INT", "env", 200, 130),
        ("TERM", "env", 200, 130),
        ("HUP", "nohup", 2, 0),
    ] {
        ffmpeg(
            &desk,
            &format!("-stream_loop {loops} -i short.mp4 -c copy long.mp4"),
        );
        let mut child = Command::new(launcher)
            .args(crate::support::program())
            .args("transfer long.mp4 --to turn.cube -o out/o.mp4".split(' '))
            .current_dir(desk.path(""))
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().starts_with("recolouring")));
        let kill = format!("kill -{signal} {}", child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(child.wait().unwrap().code(), Some(status), "{signal}");
        assert_eq!(
            std::fs::read_dir(desk.path("out")).unwrap().count(),
            usize::from(status == 0)
        );
    }
}

#[test]
fn a_full_range_clip_that_is_left_alone_keeps_every_bit() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    write_clip(
        &desk,
        &pan("peaks", 5),
        "-vf scale=out_range=pc,format=yuv420p -color_range pc -c:v ffv1 in.mkv",
    );
    desk.run("stabilise in.mkv --strength 0 -o out.mkv");
    let [before, after] =
        ["in", "out"].map(|name| ffmpeg(&desk, &format!("-i {name}.mkv -f rawvideo -")));
    assert!(before == after && before.iter().any(|&level| level > 235));
    assert_eq!(probe(&desk, "out.mkv")["streams"][0]["color_range"], "pc");
}

#[test]
fn animations_are_clips_and_keep_their_times() {
    use image::AnimationDecoder;
    use image::codecs::{gif::GifDecoder, png::PngDecoder, webp::WebPDecoder};
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    let frames_of = |name: &str| {
        let file = std::io::Cursor::new(desk.read(name));
        let frames = match name.rsplit('.').next() {
            Some("gif") => GifDecoder::new(file).unwrap().into_frames(),
            Some("png") => PngDecoder::new(file).unwrap().apng().unwrap().into_frames(),
            _ => WebPDecoder::new(file).unwrap().into_frames(),
        };
        let parts = frames.map(Result::unwrap).map(|frame| {
            (
                std::time::Duration::from(frame.delay()).as_millis(),
                image::DynamicImage::from(frame.into_buffer()).to_rgb8(),
            )
        });
        parts.unzip::<u128, RgbImage, Vec<_>, Vec<_>>()
    };
    let clean = pan("peaks", 16);
    write_clip(&desk, &flickering(&clean), "-f apng -plays 0 in.png");
    desk.run("stabilise in.png -o steady.png");
    let (delays, steady) = frames_of("steady.png");
    assert_eq!(delays, [40; 16]);
    assert!(jitter(&steady, &clean) < 0.2 * jitter(&flickering(&clean), &clean));

    // Three turns give the colours back.
    for (from, to) in [
        ("steady.png", "a.gif"),
        ("a.gif", "b.webp"),
        ("b.webp", "c.png"),
    ] {
        desk.run(&format!("transfer {from} --to turn.cube -o {to}"));
    }
    let (delays, turned) = frames_of("c.png");
    assert_eq!(delays, [40; 16]);
    assert_near(mean_gap(&turned[15], &steady[15]), 0.0, 4.0);
}

/// Runs with a script in the place of ffmpeg, which does `first` and then calls the real one.
#[cfg(unix)]
fn said_with_ffmpeg_that(desk: &Desk, first: &str) -> String {
    use std::os::unix::fs::PermissionsExt;
    let path = std::env::var("PATH").unwrap();
    desk.write(
        "bin/ffmpeg",
        format!("#!/bin/sh\n{first}\nPATH=\"$REAL_PATH\" exec ffmpeg \"$@\"\n"),
    );
    std::fs::set_permissions(desk.path("bin/ffmpeg"), PermissionsExt::from_mode(0o755)).unwrap();
    let mut command = desk.command("stabilise in.mkv -o out.mkv");
    command
        .env("PATH", format!("{}:{path}", desk.path("bin").display()))
        .env("REAL_PATH", path);
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    String::from_utf8(output.stderr).unwrap()
}

#[cfg(unix)]
#[test]
fn an_old_or_unwilling_ffmpeg_is_named_and_the_clip_is_not_blamed() {
    let Some(desk) = desk_with_ffmpeg() else {
        return;
    };
    write_clip(&desk, &pan("peaks", 3), &format!("{LOSSLESS} in.mkv"));
    let old = "case $* in *-version) printf 'ffmpeg version 4.2.7\\nlibavfilter  7. 57.100\\n'; exit;; esac";
    let said = said_with_ffmpeg_that(&desk, old);
    assert!(
        said.contains("ffmpeg 4.4 or later, and this is 4.2.7"),
        "{said}"
    );
    let said = said_with_ffmpeg_that(&desk, "case $* in *pipe:1) set -- -novel 1 \"$@\";; esac");
    assert!(
        said.contains("novel") && !said.contains("damaged"),
        "{said}"
    );
}
