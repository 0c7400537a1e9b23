//! The events of a flow cytometry file, FCS 2.0 to 3.2, as delimited text.

use super::Column;
use super::bytes::{Bytes, unreadable, unwritable};
use super::delimited::write_cell;
use frbary_core::{Error, Result, ensure};
use frbary_photo::formats::text;
use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::str::FromStr;

const HEADER: u64 = 58;

pub(super) fn is_fcs(start: &[u8]) -> bool {
    matches!(
        start,
        [b'F', b'C', b'S', b'1'..=b'4', b'.', b'0'..=b'9', b' ', ..]
    )
}

/// The header's offset of this number: the text's first and last byte, and then the data's.
fn offset(header: &[u8], number: usize) -> Result<u64> {
    let field = header
        .get(10 + 8 * number..18 + 8 * number)
        .map(text::guess);
    let value = field.and_then(|field| format!("0{}", field.trim()).parse().ok());
    value.ok_or_else(|| Error::invalid("its FCS header is damaged"))
}

struct Keywords(HashMap<String, String>);

impl Keywords {
    /// The first byte is the delimiter. Twice over it stands for itself, or in some programs'
    /// files encloses an empty value, which leaves the keyword that follows behind it.
    fn parse(segment: &[u8]) -> Self {
        let mut words: Vec<Vec<u8>> = vec![Vec::new()];
        let (&delimiter, mut rest) = segment.split_first().unwrap_or((&0, &[]));
        while let [byte, later @ ..] = rest {
            let is_in_value = words.len().is_multiple_of(2);
            let is_doubled = is_in_value && *byte == delimiter && later.first() == Some(&delimiter);
            match words.last_mut() {
                Some(word) if *byte != delimiter || (is_doubled && !word.is_empty()) => {
                    word.push(*byte);
                    rest = &later[usize::from(is_doubled)..];
                }
                _ => {
                    words.push(Vec::new());
                    rest = later;
                }
            }
        }
        let entry = |[key, value]: &[Vec<u8>; 2]| {
            (
                text::guess(key).trim().to_uppercase(),
                text::guess(value).trim().to_owned(),
            )
        };
        Self(words.as_chunks().0.iter().map(entry).collect())
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.0
            .get(key)
            .map(String::as_str)
            .filter(|value| !value.is_empty())
    }

    fn number<T: FromStr>(&self, key: &str) -> Result<T> {
        let value = self.get(key).and_then(|value| value.parse().ok());
        value.ok_or_else(|| {
            Error::invalid(format!("its keyword {key} is missing, or is not a number"))
        })
    }
}

/// How one channel's values are stored.
enum Storage {
    Single,
    Double,
    Linear {
        bytes: usize,
        mask: u64,
    },
    /// Through a logarithmic amplifier: `lowest * 10^(decades * level)`.
    Logarithmic {
        bytes: usize,
        mask: u64,
        decades: f64,
        lowest: f64,
    },
}

impl Storage {
    fn of(keywords: &Keywords, channel: usize) -> Result<Self> {
        let key = |suffix: &str| format!("$P{channel}{suffix}");
        let kind = keywords
            .get(&key("DATATYPE"))
            .or(keywords.get("$DATATYPE"))
            .unwrap_or_default();
        match kind.to_uppercase().as_str() {
            "F" => return Ok(Self::Single),
            "D" => return Ok(Self::Double),
            "I" => {}
            _ => {
                return Err(Error::invalid(format!(
                    "its $DATATYPE {kind:?} is not read; export it as FCS 3.1 or CSV"
                )));
            }
        }

        let bits: usize = keywords.number(&key("B"))?;
        ensure!(
            bits.is_multiple_of(8) && (8..=64).contains(&bits),
            "channel {channel} packs its values in {bits} bits, which is not read; export it as FCS 3.1 or CSV"
        );
        let bytes = bits / 8;
        let range: f64 = keywords.number(&key("R"))?;
        ensure!(range >= 1.0, "its keyword {} is not positive", key("R"));
        let mask = (range as u64)
            .checked_next_power_of_two()
            .unwrap_or(0)
            .wrapping_sub(1);
        let amplifier = keywords.get(&key("E")).unwrap_or("0,0");
        let parts: Option<Vec<f64>> = amplifier
            .split(',')
            .map(|part| part.trim().parse().ok())
            .collect();
        match parts.as_deref() {
            Some([0.0, _]) => Ok(Self::Linear { bytes, mask }),
            // The standard has a lowest value of 0 read as 1.
            Some(&[decades, lowest]) => Ok(Self::Logarithmic {
                bytes,
                mask,
                decades: decades / range,
                lowest: if lowest == 0.0 { 1.0 } else { lowest },
            }),
            _ => Err(Error::invalid(format!(
                "its keyword {} is not two numbers",
                key("E")
            ))),
        }
    }

    fn bytes(&self) -> usize {
        match *self {
            Self::Single => 4,
            Self::Double => 8,
            Self::Linear { bytes, .. } | Self::Logarithmic { bytes, .. } => bytes,
        }
    }

    fn write(&self, out: &mut dyn Write, word: u64) -> io::Result<()> {
        match *self {
            Self::Single => write!(out, "{:?}", f32::from_bits(word as u32)),
            Self::Double => write!(out, "{:?}", f64::from_bits(word)),
            Self::Linear { mask, .. } => write!(out, "{}", word & mask),
            Self::Logarithmic {
                mask,
                decades,
                lowest,
                ..
            } => write!(
                out,
                "{:?}",
                lowest * 10f64.powf(decades * (word & mask) as f64)
            ),
        }
    }
}

fn is_little_endian(keywords: &Keywords) -> Result<bool> {
    match keywords
        .get("$BYTEORD")
        .unwrap_or_default()
        .replace(' ', "")
        .as_str()
    {
        "1" | "1,2" | "1,2,3,4" | "1,2,3,4,5,6,7,8" => Ok(true),
        "2,1" | "4,3,2,1" | "8,7,6,5,4,3,2,1" => Ok(false),
        other => Err(Error::invalid(format!(
            "its $BYTEORD {other:?} is not read; export it as FCS 3.1 or CSV"
        ))),
    }
}

/// A channel is headed by its detector, or by its marker if that is `wanted`.
fn heading(keywords: &Keywords, channel: usize, wanted: &[Column]) -> String {
    let is_wanted = |name: &&str| wanted.iter().any(|column| column.matches(name));
    let detector = keywords.get(&format!("$P{channel}N"));
    let marker = keywords.get(&format!("$P{channel}S"));
    let name = detector
        .filter(is_wanted)
        .or(marker.filter(is_wanted))
        .or(detector);
    name.map_or_else(|| format!("P{channel}"), String::from)
}

fn warnings(keywords: &Keywords) -> Vec<String> {
    let mut warnings = Vec::new();
    if ["$SPILLOVER", "SPILL", "$COMP"]
        .iter()
        .any(|key| keywords.get(key).is_some())
    {
        warnings.push(
            "its spillover matrix was not applied; export compensated values if you need them"
                .into(),
        );
    }
    if keywords.number("$NEXTDATA").is_ok_and(|next: u64| next > 0) {
        warnings.push("only the first of its data sets was read".into());
    }
    warnings
}

/// The data's first and last byte. Both the header and the keywords may give them.
fn data_offsets(header: &[u8], keywords: &Keywords) -> Result<(u64, u64)> {
    let in_header = (offset(header, 2)?, offset(header, 3)?);
    let stated = |key: &str| keywords.number(key).unwrap_or(0);
    let in_keywords = (stated("$BEGINDATA"), stated("$ENDDATA"));
    let text = offset(header, 0)?..offset(header, 1)?;
    // The header has no room for the offsets of a large file, and gives zeros.
    let is_possible =
        |(first, last): (u64, u64)| first >= HEADER && last > 0 && !text.contains(&first);
    let agree = in_header.0 == in_keywords.0;
    match (is_possible(in_header), is_possible(in_keywords)) {
        (true, false) => Ok(in_header),
        (true, true) if agree => Ok((in_header.0, in_header.1.max(in_keywords.1))),
        (false, true) => Ok(in_keywords),
        _ => Err(Error::invalid(format!(
            "its header has the data begin at byte {}, and $BEGINDATA at byte {}; export it again",
            in_header.0, in_keywords.0
        ))),
    }
}

/// The events under a row of headings, and what was left out.
pub(super) fn open(file: &Bytes, wanted: &[Column]) -> Result<(Bytes, Vec<String>)> {
    let header = file.start(HEADER)?;
    let start = file.start(offset(&header, 1)? + 1)?;
    let keywords = Keywords::parse(
        start
            .get(offset(&header, 0)? as usize..)
            .unwrap_or_default(),
    );
    ensure!(
        keywords
            .get("$MODE")
            .is_none_or(|mode| mode.eq_ignore_ascii_case("L")),
        "it holds histograms, and not a list of events"
    );
    let count: usize = keywords.number("$PAR")?;
    ensure!(
        (1..=keywords.0.len()).contains(&count),
        "its $PAR counts {count} channels, which it does not describe"
    );
    let channels: Vec<Storage> = (1..=count)
        .map(|channel| Storage::of(&keywords, channel))
        .collect::<Result<_>>()?;
    let is_little = is_little_endian(&keywords)?;
    let mut event = vec![0; channels.iter().map(Storage::bytes).sum()];

    ensure!(
        !matches!(keywords.number::<u64>("$TOT"), Ok(0)),
        "it holds no events"
    );
    let (first, last) = data_offsets(&header, &keywords)?;
    let room = last.saturating_add(1).saturating_sub(first);
    let events: u64 = keywords.number("$TOT").unwrap_or(room / event.len() as u64);
    // Some programs put the data's end a byte early.
    ensure!(
        events.saturating_mul(event.len() as u64) <= room.saturating_add(1),
        "its $TOT counts {events} events, but its data has room for fewer"
    );
    let mut reader = file.reader();
    io::copy(&mut (&mut reader).take(first), &mut io::sink()).map_err(unreadable)?;

    let ending = |index: usize| if index + 1 == count { b"\n" } else { b"\t" };
    let bytes = Bytes::written(|out| {
        let mut headings = Vec::new();
        for index in 0..count {
            write_cell(
                &mut headings,
                heading(&keywords, index + 1, wanted).as_bytes(),
                b'\t',
            );
            headings.extend(ending(index));
        }
        out.write_all(&headings).map_err(unwritable)?;

        for number in 1..=events {
            let truncated = |error: io::Error| {
                Error::invalid(format!("it ends in event {number} of {events}: {error}"))
            };
            reader.read_exact(&mut event).map_err(truncated)?;
            let mut rest = &mut event[..];
            for (index, channel) in channels.iter().enumerate() {
                let (own, later) = rest.split_at_mut(channel.bytes());
                if is_little {
                    own.reverse();
                }
                let word = own
                    .iter()
                    .fold(0, |word, &byte| word << 8 | u64::from(byte));
                channel
                    .write(out, word)
                    .and_then(|()| out.write_all(ending(index)))
                    .map_err(unwritable)?;
                rest = later;
            }
        }
        Ok(())
    })?;
    Ok((bytes, warnings(&keywords)))
}
