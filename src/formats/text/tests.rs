use fastrand::Rng;

use super::grid::Grid;
use super::*;

fn grid(text: &str) -> Result<Grid> {
    read_grid(text, Dialect::default())
}

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    let text = "title = \"Wärme € 20°\"\nend = 1\n";
    for end in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let saved = format!("{mark}{}", text.replace('\n', end));
            let forms: [Vec<u8>; 5] = [
                saved.clone().into(),
                saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                saved.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
                saved.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
            ];
            forms.iter().for_each(|bytes| assert_eq!(decode(bytes).unwrap(), text));
        }
    }
    assert_eq!(decode(b"title = \"W\xe4rme \x80 20\xb0\"\r\nend = 1\r\n\x1a").unwrap(), text);
    for damaged in [&b"\xef\xbb\xbfa\nb\xe4"[..], b"\xff\xfea\0\n\0b", b"PK\x03\x04 and more\n\0 of a workbook"] {
        assert_eq!(decode(damaged).unwrap_err().message, "line 2 is not text");
    }
}

#[test]
fn each_dialect_gives_the_same_grid() {
    let table = [
        "1.5,-2,300\n0.25,5,6e-3",
        " 1.5 , -2 , 300 \n\n,,\n0.25 , 5 , 6e-3\n\n",
        "1,5;-2;300\n0,25;5;6e-3",
        "1.5;-2;300;\n0.25;5;0.006;",
        "sep=;\n;1,5;−2;300\n;0,25;5;0,006",
        "1,5\t-2\t300\n0,25\t5\t0,006",
        "1.5,\t-2,\t300\n0.25,\t5,\t0.006",
        "  1,5   -2   300\n 0,25    5 0,006",
        "  0.15D+01 -.2d1 3.0+002\n 2.5E-01 +5. 6.0-003",
        "\"1,5\",\"-2\",\"300\"\n\"0,25\",\"5\",\"0,006\"",
        "Permeability; layer 1, in mD\n2024-05-01\n\nk1,k2,k3\n1.5,-2,300\n# the top\n0.25,5,0.006",
        "Layer 1 permeability\n1.5 -2 300\n0.25 5 0.006",
        "12\" core,,\n1.5,-2,300\n0.25,5,0.006",
    ];
    for text in table {
        let expected = Grid { columns: 3, values: vec![1.5, -2.0, 300.0, 0.25, 5.0, 0.006], warning: None };
        assert_eq!(grid(text), Ok(expected), "{text}");
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_line() {
    let table = [
        ("1,2,3\n4,5", "line 2 has 2 values, and line 1 has 3"),
        ("1,2\n3", "line 2 has 1 values"),
        ("3 2\n1 2 3\n4 5 6", "line 2 has 3 values"),
        ("1,2,3\n4,,6", "line 2, value 2: the cell is empty"),
        ("1,2,3\n4,5,", "line 2, value 3: the cell is empty"),
        ("1\t\t3\n4\t5\t6", "line 1, value 2: the cell is empty"),
        ("1,2,3\n\t\n,5,6", "line 3, value 1: the cell is empty"),
        ("l,2,3\n4,5,6", "line 1, value 1: `l`"),
        ("NaN\n1\n2", "line 1, value 1: `NaN`"),
        ("#N/A,1\n1,2", "line 1, value 1: `#N/A`"),
        ("1O\n11", "line 1, value 1: `1O`"),
        ("1,2\n3,4\nTotal,6", "line 3, value 1: `Total`"),
        ("1,2\n3,1e999", "line 2, value 2"),
        ("1,5;2.5\n1;2", "line 1, value 2: `2.5`"),
        ("1.23,5;2\n1;2", "line 1, value 1"),
        ("1.250;980\n1;2", "line 1: the `.` of `1.250` may mark"),
        ("\"1,250\",980\n1,2", "line 1: the `,` of `1,250` may mark"),
        ("x,y,k\n0,0,1\n0,1,2", "header on line 1"),
        (",a,b\n0,1.5,1\n1,1,2", "header on line 1"),
        ("1,2\n########,5\n2,3", "line 2, value 1"),
        ("–1.5\n2\n3", "line 1, value 1"),
        ("k\n<0.1\n2", "line 2, value 1"),
        ("-\n2\n3", "line 1, value 1"),
        ("1.5 mD\n2\n3", "line 1, value 2"),
        ("k\n2\n3\n\"\"", "line 4, value 1: the cell is empty"),
        ("k\n\"\"\n2\n3", "line 2"),
        ("$1.5,$2.5\n3,4", "line 1, value 1"),
        (",0,1\n0,1.5,2.5", "header on line 1"),
        ("\"V1\",\"V2\"\n\"1\",1.5,2.5", "header on line 1"),
        ("1.0e+03 *\n1 2\n3 4", "line 1 is a factor"),
        ("just words", "no row of numbers"),
    ];
    for (text, cause) in table {
        let error = grid(text).expect_err(text);
        assert!(error.message.contains(cause), "{text}: {error:?}");
    }
}

#[test]
fn a_warning_is_told_and_the_user_s_word_settles_it() {
    let numbered = "0,1,2\n0.5,1.5,2.5";
    assert!(grid(numbered).unwrap().warning.unwrap().message.starts_with("line 1"));
    for text in ["0\n1.5\n2", "2 2\n1.5 2\n3 4", "0,1.5,2\n1,7,3\n2,4,9", "# x y k\n0 0 5\n1 0 6\n0 1 7\n1 1 9"] {
        assert!(grid(text).unwrap().warning.unwrap().message.contains("read as data"), "{text}");
    }
    assert!(grid("1\n\n2").unwrap().warning.unwrap().message.starts_with("line 2"));
    let told = |text, decimal, skip_rows| read_grid(text, Dialect { decimal, skip_rows }).unwrap();
    assert_eq!(told(numbered, None, Some(1)), Grid { columns: 3, values: vec![0.5, 1.5, 2.5], warning: None });
    assert_eq!(told("1,5\n2\n2,5", Some(','), None).values, [1.5, 2.0, 2.5]);
    assert_eq!(grid("1.234,5;2").unwrap().values, [1234.5, 2.0]);
    assert_eq!(told("1.250;980", Some('.'), None).values, [1.25, 980.0]);
}

fn random_table(rng: &mut Rng) -> (String, Grid) {
    let (rows, columns) = (rng.usize(1..5), rng.usize(2..6));
    let values: Vec<f64> = (0..rows * columns).map(|_| (rng.f64() - 0.5) * 10f64.powi(rng.i32(-20..20))).collect();
    let dialects = [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", ","), (" ", ".")];
    let (delimiter, decimal) = rng.choice(dialects).unwrap();
    let exponent = rng.choice(["e", "E", "D", "d"]).unwrap();
    let mut text = rng.choice(["", "A title\n", "Run 7 of the survey\n\n", "# remark\n"]).unwrap().to_owned();
    for row in values.chunks(columns) {
        let cells = row.iter().map(|value| format!("{value:e}").replace('e', exponent).replace('.', decimal));
        text += &(cells.collect::<Vec<_>>().join(delimiter) + rng.choice(["\n", "\n\n", " \n"]).unwrap());
    }
    (text, Grid { columns, values, warning: None })
}

#[test]
fn any_grid_reads_back_exactly_in_any_dialect() {
    let mut rng = Rng::with_seed(31);
    for _ in 0..3000 {
        let (text, expected) = random_table(&mut rng);
        assert_eq!(grid(&text), Ok(expected), "{text}");
    }
}

#[test]
fn fuzzed_tables_are_refused_or_give_a_whole_grid() {
    let (mut rng, mut refused) = (Rng::with_seed(32), 0);
    for _ in 0..30_000 {
        let mut bytes = random_table(&mut rng).0.into_bytes();
        crate::fuzz::damage(&mut rng, &mut bytes, "\",;|\t \n\r.-+eD#é−\0");
        let dialect = Dialect {
            decimal: rng.choice([None, None, Some(','), Some('.')]).flatten(),
            skip_rows: rng.choice([None, None, Some(0), Some(2)]).flatten(),
        };
        match decode(&bytes).and_then(|text| read_grid(&text, dialect)) {
            Ok(Grid { columns, values, .. }) => {
                assert!(values.len().is_multiple_of(columns) && values.iter().all(|value| value.is_finite()));
            }
            Err(_) => refused += 1,
        }
    }
    assert!((5000..28_000).contains(&refused), "{refused}");
}

fn request(columns: &[&str]) -> Request {
    let columns =
        columns.iter().map(|&name| name.parse().map_or(Column::Header(name.into()), Column::Number)).collect();
    Request { dialect: Dialect::default(), columns, dates: None, gaps: Gaps::Error, repeats: Repeats::Error }
}

/// Over a leap day and a noon: as year, month, day, hour and minute, with the seconds since the first and a value.
const LOGGED: [([u32; 5], [f64; 2]); 4] = [
    ([2024, 2, 28, 22, 0], [0.0, 1.5]),
    ([2024, 2, 29, 0, 30], [9000.0, -2.25]),
    ([2024, 2, 29, 12, 1], [50_460.0, 1250.5]),
    ([2024, 3, 1, 13, 0], [140_400.0, 0.0]),
];

/// A `|` parts the date from its time.
const STAMPS: [fn([u32; 5]) -> String; 12] = [
    |[y, m, d, h, i]| format!("{y}-{m:02}-{d:02}|{h:02}:{i:02}:00"),
    |[y, m, d, h, i]| format!("{y}-{m:02}-{d:02}T{h:02}:{i:02}:00Z"),
    |[y, m, d, h, i]| format!("{y}-{m:02}-{d:02}T{h:02}:{i:02}:00.000+01:00"),
    // The zone changes on the way, as it does in spring.
    |[y, m, d, h, i]| format!("{y}-{m:02}-{d:02}|{:02}:{i:02}+0{}00", h + m - 2, m - 1),
    |[y, m, d, h, i]| format!("{d:02}.{m:02}.{y}|{h:02}:{i:02}"),
    |[y, m, d, h, i]| format!("{d}.{m}.{}|{h}:{i:02}", y % 100),
    |[y, m, d, h, i]| format!("{d:02}/{m:02}/{y}|{h:02}:{i:02}"),
    |[y, m, d, h, i]| format!("{m}/{d}/{y}|{}:{i:02}:00 {}", (h + 11) % 12 + 1, ["AM", "PM"][h as usize / 12]),
    |[y, m, d, h, i]| format!("{y}/{m}/{d}|{h}:{i:02}"),
    |[y, m, d, h, i]| format!("{d:02}-{}-{y}|{h:02}:{i:02}:00", ["Feb", "Mar"][m as usize - 2]),
    |[y, m, d, h, i]| format!("{y}{m:02}{d:02}T{h:02}{i:02}00"),
    |[y, m, d, h, i]| format!("{y}-{m:02}-{d:02}|{h:02}:{i:02}:00 UTC"),
];

fn random_log(rng: &mut Rng) -> String {
    let (delimiter, decimal) =
        rng.choice([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]).unwrap();
    let (stamp, quote, is_numbered) =
        (rng.choice(STAMPS).unwrap(), rng.choice(["", "", "\""]).unwrap(), rng.u8(..4) == 0);
    let is_apart = rng.bool() && stamp(LOGGED[0].0).contains('|');
    let row = |number: &str, when: &str, others: [&str; 3]| {
        let when = if is_apart { when.to_owned() } else { when.replace('|', " ") };
        let cells = is_numbered.then_some(number).into_iter().chain(when.split('|')).chain(others);
        cells.map(|cell| format!("{quote}{cell}{quote}")).collect::<Vec<_>>().join(if quote.is_empty() {
            delimiter
        } else {
            delimiter.trim_end_matches(' ')
        }) + "\n"
    };
    let mut text =
        rng.choice(["", "Logger 7: south wall\n\n", "# exported 2024-03-02 08:00\nSerial 10442\n"]).unwrap().to_owned();
    text += &row("No.", if is_apart { "Time|Clock" } else { "Time" }, ["Status", "Flux [W/m²]", "Air"]);
    if rng.bool() {
        text += &row("", if is_apart { "|" } else { "" }, ["", "W/m²", "°C"]);
    }
    let mut rows = LOGGED;
    if rng.u8(..4) == 0 {
        rows.reverse();
    }
    for (number, (when, [_, value])) in (1..).zip(rows) {
        let (status, air) = (rng.choice(["ok", "door open", ""]).unwrap(), rng.choice(["7", "", "NaN"]).unwrap());
        text += &row(&format!("{number}"), &stamp(when), [status, &value.to_string().replace('.', decimal), air]);
    }
    text + rng.choice(["", "\n\n", "End of data\n"]).unwrap()
}

#[test]
fn a_log_with_dates_reads_alike_however_it_was_saved() {
    let mut rng = Rng::with_seed(33);
    for _ in 0..4000 {
        let text = random_log(&mut rng);
        let found = read_series(&text, &request(&["Time", rng.choice(["Flux [W/m²]", "flux"]).unwrap()]));
        assert_eq!(found.map(|series| series.points), Ok(LOGGED.map(|(_, point)| point).to_vec()), "{text}");
    }
}

#[test]
fn a_log_that_can_be_read_in_two_ways_is_refused_with_its_line_and_its_key() {
    let (dates, gap, repeat) = ("t,q\n01/02/2024,1\n02/02/2024,2", "t,q\n0,1\n1,\n2,5", "t,q\n0,1\n1,2\n1,4\n2,5");
    for (text, line, key) in [
        (dates, "line 3", "dates"),
        (gap, "line 3", "gaps"),
        ("t,q\n0,1\n1,-9999\n2,5", "line 3", "gaps"),
        ("Date,Time,q\n2024-03-01,2300,1\n2024-03-02,0000,3", "column 2", "columns"),
        (repeat, "line 4", "repeats"),
        ("t;q\n0;1.250\n1;2", "line 2", "decimal"),
    ] {
        let error = read_series(text, &request(&[])).expect_err(text);
        assert!(error.message.contains(line) && error.remedy.contains(key), "{text}: {error:?}");
    }
    let read = |text, request: Request| read_series(text, &request).unwrap().points;
    assert_eq!(read(dates, Request { dates: Some(DateOrder::Dmy), ..request(&[]) })[1], [86_400.0, 2.0]);
    assert_eq!(read(dates, Request { dates: Some(DateOrder::Mdy), ..request(&[]) })[1], [31.0 * 86_400.0, 2.0]);
    assert_eq!(read(gap, Request { gaps: Gaps::Skip, ..request(&["1", "2"]) }), [[0.0, 1.0], [2.0, 5.0]]);
    assert_eq!(read(repeat, Request { repeats: Repeats::Mean, ..request(&["t", "q"]) })[1], [1.0, 3.0]);
}

#[test]
fn a_log_may_pass_midnight_and_count_its_records() {
    let stamps = ["2024-03-01 23:00", "2024-03-02 00:00", "2024-03-02 01:00"];
    let counted = format!("stamp,RECORD,q\n,,W\n{},7,1\n{},8,3\n{},9,1", stamps[0], stamps[1], stamps[2]);
    for text in ["t,q\n23:00,1\n00:00,3\n01:00,1", &counted] {
        assert_eq!(
            read_series(text, &request(&[])).unwrap().points,
            [[0.0, 1.0], [3600.0, 3.0], [7200.0, 1.0]],
            "{text}"
        );
    }
    assert_eq!(read_series("t,q\n0,-800\n1,-999", &request(&[])).unwrap().points[1], [1.0, -999.0]);
}

#[test]
fn fuzzed_logs_are_refused_or_give_rising_points() {
    let (mut rng, mut refused) = (Rng::with_seed(34), 0);
    for _ in 0..20_000 {
        let mut bytes = random_log(&mut rng).into_bytes();
        crate::fuzz::damage(&mut rng, &mut bytes, "\",;|\t \n\r.-+:/TZ#é−09");
        let columns = rng.choice([&[][..], &["Time", "Flux"], &["1", "3"], &["1", "2", "4"], &["3", "1"]]).unwrap();
        let request = Request {
            gaps: rng.choice([Gaps::Error, Gaps::Skip]).unwrap(),
            repeats: rng.choice([Repeats::Error, Repeats::Last]).unwrap(),
            ..request(columns)
        };
        match decode(&bytes).and_then(|text| read_series(&text, &request)) {
            Ok(Series { points, .. }) => {
                assert!(
                    points.len() > 1
                        && points.is_sorted_by(|a, b| a[0] < b[0])
                        && points.as_flattened().iter().all(|number| number.is_finite())
                );
            }
            Err(_) => refused += 1,
        }
    }
    assert!((2000..19_000).contains(&refused), "{refused}");
}
