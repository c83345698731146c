//! Dates and times of day, as loggers and spreadsheets write them.
//!
//! One cell does not tell the order of its day and its month, so that is decided for a whole column.

use chrono::{Datelike, NaiveDate};
use smallvec::SmallVec;

use super::{Result, TextError, keywords};

keywords!(DateOrder { Dmy = "day-first", Mdy = "month-first", Ymd = "year-first" });

const DAY: i64 = 86_400;

/// How the names of each month begin, in English, German, French, Spanish, Italian and Dutch.
const MONTHS: [&[&str]; 12] = [
    &["jan", "jän", "ene", "gen"],
    &["feb", "fév"],
    &["mar", "mär", "mrz", "maa", "mrt"],
    &["apr", "avr", "abr"],
    &["may", "mai", "mag", "mei"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "aoû", "ago"],
    &["sep", "set"],
    &["oct", "okt", "ott"],
    &["nov"],
    &["dec", "dez", "déc", "dic"],
];

const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// In hours east of Greenwich. A column that keeps to one of these names, or changes between its summer and its winter,
/// is right whichever part of the world uses it.
const ZONES: [(&str, i64); 24] = [
    ("z", 0),
    ("utc", 0),
    ("gmt", 0),
    ("wet", 0),
    ("west", 1),
    ("bst", 1),
    ("cet", 1),
    ("cest", 2),
    ("mez", 1),
    ("mesz", 2),
    ("eet", 2),
    ("eest", 3),
    ("jst", 9),
    ("aest", 10),
    ("aedt", 11),
    ("est", -5),
    ("edt", -4),
    ("cst", -6),
    ("cdt", -5),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
    ("msk", 3),
];

/// The years in which a run of digits, such as 20240228, is taken for a date and not for a number.
const YEARS: std::ops::Range<u32> = 1900..2200;

/// A year of two digits below this is in the 2000s, as POSIX has it.
const PIVOT: u32 = 69;

/// A date, a time of day, or both.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    /// Its three numbers as they stand, and the orders in which they may be meant.
    date: Option<([u32; 3], &'static [DateOrder])>,
    /// Since midnight.
    seconds: Option<f64>,
    /// In seconds east of Greenwich.
    zone: Option<i64>,
}

impl Stamp {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_lowercase();
        let Some(colon) = text.find(':') else {
            return compact(&text).or_else(|| Some(Self { date: Some(date(&text)?), seconds: None, zone: None }));
        };
        let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let (seconds, after) = time_of_day(&text[before.len()..])?;
        let is_iso = |rest: &&str| rest.ends_with(|c: char| c.is_ascii_digit());
        let before = before.strip_suffix('t').filter(is_iso).unwrap_or(before);
        let (date, zone) = match (before.is_empty(), zone(after)) {
            (true, Some(zone)) => (None, zone),
            (false, Some(zone)) => (Some(date(before)?), zone),
            // The date, or its year, comes after the time.
            (_, None) => (Some(date(&format!("{before} {after}"))?), None),
        };
        Some(Self { date, seconds: Some(seconds), zone })
    }

    /// Whether it has a date, and whether it has a time.
    pub fn parts(self) -> [bool; 2] {
        [self.date.is_some(), self.seconds.is_some()]
    }

    /// This date, at the `time` of another cell.
    pub fn at(self, time: Self) -> Self {
        Self { date: self.date, ..time }
    }

    fn day(self, order: DateOrder) -> Option<NaiveDate> {
        let Some(([a, b, c], orders)) = self.date else { return Some(NaiveDate::default()) };
        let (year, month, day) = match if let [only] = orders { *only } else { order } {
            DateOrder::Dmy => (c, b, a),
            DateOrder::Mdy => (c, a, b),
            DateOrder::Ymd => (a, b, c),
        };
        let century = if year >= 100 {
            0
        } else if year < PIVOT {
            2000
        } else {
            1900
        };
        NaiveDate::from_ymd_opt((century + year) as i32, month, day)
    }

    /// The seconds to its midnight, and from there. They are apart so that a fraction keeps its digits.
    fn instant(self, order: DateOrder) -> Option<(i64, f64)> {
        let midnight = i64::from(self.day(order)?.num_days_from_ce()) * DAY - self.zone.unwrap_or(0);
        Some((midnight, self.seconds.unwrap_or(0.0)))
    }
}

/// ISO's basic form: 20240228, with a time or without.
fn compact(text: &str) -> Option<Stamp> {
    let (day, rest) = text.split_at_checked(8)?;
    let rest = rest.trim_start_matches(['t', ' ', '_']);
    let (time, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    let (day, units) = (day.parse::<u32>().ok()?, [3600, 60, 1].into_iter().zip(time.as_bytes().chunks(2)));
    let seconds = units.map(|(unit, pair)| unit * pair.iter().fold(0, |sum, digit| 10 * sum + u32::from(digit - b'0')));
    let date = Some(([day / 10_000, day / 100 % 100, day % 100], &[DateOrder::Ymd][..]));
    let stamp = Stamp { date, seconds: (!time.is_empty()).then(|| seconds.sum::<u32>().into()), zone: zone(after)? };
    let is_valid = YEARS.contains(&(day / 10_000)) && stamp.day(DateOrder::Ymd).is_some();
    (is_valid && [0, 2, 4, 6].contains(&time.len())).then_some(stamp)
}

fn date(text: &str) -> Option<([u32; 3], &'static [DateOrder])> {
    use DateOrder::{Dmy, Mdy, Ymd};
    let (mut numbers, mut month) = (SmallVec::<[&str; 3]>::new(), None);
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let is_alike =
            |c: char| c.is_ascii_digit() == first.is_ascii_digit() && c.is_alphabetic() == first.is_alphabetic();
        let word = &rest[..rest.find(|c| !is_alike(c)).unwrap_or(rest.len())];
        let begins = |names: &[&str]| names.iter().any(|name| word.starts_with(name));
        match MONTHS.iter().position(|names| begins(names)) {
            _ if first.is_ascii_digit() => numbers.push(word),
            Some(number) if month.is_none() => month = Some(number as u32 + 1),
            _ if begins(&WEEKDAYS) || ["st", "nd", "rd", "th", "of", "at", "年", "月", "日"].contains(&word) => {}
            _ if word.chars().all(|c| c.is_whitespace() || "-/.,_".contains(c)) => {}
            _ => return None,
        }
        rest = &rest[word.len()..];
    }
    let values = numbers.iter().map(|number| number.parse().ok().filter(|_| number.len() <= 4));
    let values = values.collect::<Option<SmallVec<[u32; 3]>>>()?;
    let is_year = |k: usize| numbers[k].len() == 4;
    // Spaces and commas alone make a list of numbers, and points with long groups a large one.
    let is_punctuated = text.contains(['-', '/', '年']) || text.matches('.').count() > 1;
    Some(match (&values[..], month) {
        (&[year, day], Some(month)) if is_year(0) => ([year, month, day], &[Ymd]),
        (&[day, year], Some(month)) => ([year, month, day], &[Ymd]),
        (&[year], Some(month)) if is_year(0) => ([year, month, 1], &[Ymd]),
        _ if month.is_some() || !is_punctuated || numbers.iter().any(|number| number.len() == 3) => return None,
        (&[year, month], _) if is_year(0) && !text.starts_with('-') && !text.contains('.') => {
            ([year, month, 1], &[Ymd])
        }
        (&[a, b, c], _) if is_year(0) => ([a, b, c], &[Ymd]),
        (&[a, b, c], _) if text.contains('.') && (is_year(2) || b <= 12) => ([a, b, c], &[Dmy]),
        (&[a, b, c], _) if is_year(2) => ([a, b, c], &[Dmy, Mdy]),
        (&[a, b, c], _) => ([a, b, c], &[Dmy, Mdy, Ymd]),
        _ => return None,
    })
}

/// The seconds of `13:05`, `1:05:30.5 PM` or a duration such as `26:00`, and the text after them.
fn time_of_day(text: &str) -> Option<(f64, &str)> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()));
    let parts: SmallVec<[&str; 3]> = clock.trim_end_matches(',').split(':').collect();
    let (hours, minutes, seconds) = match parts[..] {
        [hours, minutes] => (hours, minutes, "0"),
        [hours, minutes, seconds] => (hours, minutes, seconds),
        _ => return None,
    };
    let (mut hours, minutes) =
        (hours.parse::<u32>().ok()?, minutes.parse::<u32>().ok().filter(|&minutes| minutes < 60)?);
    let seconds = seconds.replace(',', ".").parse::<f64>().ok().filter(|&seconds| seconds < 61.0)?;
    let mut rest = rest.trim_start();
    for (mark, afternoon) in [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)] {
        if let Some(after) = rest.strip_prefix(mark) {
            (hours, rest) = (Some(hours).filter(|&hours| hours <= 12)? % 12 + afternoon, after.trim_start());
        }
    }
    Some((3600.0 * f64::from(hours) + 60.0 * f64::from(minutes) + seconds, rest))
}

/// `None` if the text is something else, and `Some(None)` if it is empty.
fn zone(text: &str) -> Option<Option<i64>> {
    let (name, offset) = text.split_at(text.find(['+', '-']).unwrap_or(text.len()));
    let named =
        ZONES.iter().find(|(known, _)| *known == name.trim().trim_matches(['(', ')'])).map(|(_, hours)| 3600 * hours);
    if offset.is_empty() || named.is_none() && !name.trim().is_empty() {
        return if text.is_empty() { Some(None) } else { named.map(Some) };
    }
    let digits = offset[1..].split([' ', '[']).next()?.replace(':', "");
    let number = digits.parse::<u16>().ok().filter(|_| digits.len() <= 4).map(i64::from)?;
    let seconds = if digits.len() > 2 { 3600 * (number / 100) + 60 * (number % 100) } else { 3600 * number };
    Some(Some(if offset.starts_with('-') { -seconds } else { seconds }))
}

/// The seconds of each stamp of a column since the earliest, and if they have dates those of the earliest on a common scale.
/// Each comes with its line.
pub fn seconds(stamps: &[(usize, Stamp)], given: Option<DateOrder>) -> Result<(Vec<f64>, Option<f64>)> {
    let (top, first) = stamps[0];
    for (differs, what) in [
        (stamps.iter().find(|(_, own)| own.zone.is_some() != first.zone.is_some()), "a time zone"),
        (stamps.iter().find(|(_, own)| own.date.is_some() != first.date.is_some()), "a date"),
    ] {
        if let Some((line, _)) = differs {
            return Err(TextError::new(
                format!("only one of lines {top} and {line} has {what}"),
                "write all rows alike",
            ));
        }
    }
    let read = |order: DateOrder| {
        let instants = stamps.iter().map(|(line, stamp)| stamp.instant(order).ok_or(*line));
        let instants = instants.collect::<std::result::Result<Vec<_>, usize>>()?;
        let whole = |(midnight, seconds): &(i64, f64)| *midnight as f64 + seconds;
        let earliest = instants.iter().copied().min_by(|a, b| whole(a).total_cmp(&whole(b))).unwrap_or_default();
        let since = instants.iter().map(|(midnight, seconds)| (midnight - earliest.0) as f64 + (seconds - earliest.1));
        Ok((since.collect::<Vec<_>>(), first.date.map(|_| whole(&earliest))))
    };
    let open = stamps.iter().filter_map(|(_, stamp)| Some(stamp.date?.1)).max_by_key(|orders| orders.len());
    let orders = given.map_or(open.unwrap_or(&[DateOrder::Ymd]).to_vec(), |order| vec![order]);
    let (mut readings, mut unreadable) = (Vec::new(), 0);
    for order in orders {
        match read(order) {
            Ok(reading) => readings.push((order, reading)),
            Err(line) => unreadable = usize::max(unreadable, line),
        }
    }
    // A logger's rows are in order, and it does not take them on one day of each year.
    let is_yearly = |order: DateOrder| {
        let days = || stamps.iter().filter_map(|(_, stamp)| stamp.day(order));
        days().zip(days().skip(1)).any(|(a, b)| a.year() != b.year() && (a.month(), a.day()) == (b.month(), b.day()))
    };
    let is_sorted = |times: &[f64]| times.is_sorted() || times.iter().rev().is_sorted();
    let doubt = |(order, (times, _)): &(DateOrder, (Vec<f64>, _))| (!is_sorted(times), is_yearly(*order));
    let least = readings.iter().map(doubt).min();
    readings.retain(|reading| Some(doubt(reading)) == least);
    let Some((order, reading)) = readings.pop() else {
        let remedy = if given.is_some() { "correct it, or change `dates`" } else { "correct it" };
        return Err(TextError::new(format!("line {unreadable}: there is no such date"), remedy));
    };
    for (other, (times, _)) in &readings {
        if let Some(row) = (0..times.len()).find(|&row| times[row] != reading.0[row]) {
            let (line, stamp) = stamps[row];
            let [one, another] = [*other, order].map(|order| stamp.day(order).unwrap_or_default());
            let [first, second] = [*other, order].map(super::Keyword::word);
            return Err(TextError::new(
                format!("line {line}: the date may be {one} or {another}"),
                format!("set dates = \"{first}\" or dates = \"{second}\""),
            ));
        }
    }
    Ok(if first.date.is_none() { (past_midnight(reading.0), None) } else { reading })
}

/// Times of day without dates go on into the next day where they fall back by over half a day, if that puts them in order.
fn past_midnight(times: Vec<f64>) -> Vec<f64> {
    const DAY: f64 = 86_400.0;
    let mut unwrapped = vec![0.0];
    for pair in times.windows(2) {
        let step = pair[1] - pair[0];
        unwrapped.push(unwrapped[unwrapped.len() - 1] + if step < -DAY / 2.0 { step + DAY } else { step });
    }
    let is_sorted = times.is_sorted() || times.iter().rev().is_sorted();
    if !is_sorted && unwrapped.is_sorted_by(|a, b| a < b) { unwrapped } else { times }
}
