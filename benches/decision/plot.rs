//! Draws time against size, both on logarithmic axes.

use std::path::Path;

const COLOURS: [&str; 3] = ["#0b62d6", "#6b7280", "#c2410c"];

fn x(bytes: f64) -> f64 {
    70.0 + (bytes.log10() - 2.7) * 160.0
}

fn y(nanoseconds: f64) -> f64 {
    310.0 - (nanoseconds.log10() - 2.0) * 55.0
}

fn text(x: f64, y: f64, anchor: &str, colour: &str, text: &str) -> String {
    format!("<text x='{x:.0}' y='{y:.0}' text-anchor='{anchor}' fill='{colour}'>{text}</text>\n")
}

/// `points` are a size in bytes, and each line's time for it in nanoseconds.
pub(crate) fn write(names: [&str; 3], points: &[(f64, [f64; 3])]) {
    let mut svg = "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 640 345' font-family='sans-serif' font-size='13'>\n".to_owned();
    svg += "<rect width='640' height='345' fill='white'/>\n";
    svg += &text(
        70.0,
        20.0,
        "start",
        "#111827",
        "Time for one event, by its size",
    );
    for (label, power) in ["100 ns", "1 µs", "10 µs", "100 µs", "1 ms", "10 ms"]
        .into_iter()
        .zip(2..)
    {
        let height = y(10f64.powi(power));
        svg += &format!("<path d='M70 {height:.0}H620' stroke='#e5e7eb'/>\n");
        svg += &text(62.0, height + 4.0, "end", "#374151", label);
    }
    for (label, power) in ["1 KB", "10 KB", "100 KB", "1 MB"].into_iter().zip(3..) {
        svg += &text(x(10f64.powi(power)), 330.0, "middle", "#374151", label);
    }
    for (line, (name, colour)) in names.into_iter().zip(COLOURS).enumerate() {
        let corners: Vec<(f64, f64)> = points
            .iter()
            .map(|(bytes, times)| (x(*bytes), y(times[line])))
            .collect();
        let path: Vec<String> = corners
            .iter()
            .map(|(x, y)| format!("{x:.1},{y:.1}"))
            .collect();
        svg += &format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2'/>\n",
            path.join(" ")
        );
        svg.extend(
            corners
                .iter()
                .map(|(x, y)| format!("<circle cx='{x:.1}' cy='{y:.1}' r='3' fill='{colour}'/>\n")),
        );
        svg += &text(
            80.0,
            54.0 + 16.0 * [1.0, 2.0, 0.0][line],
            "start",
            colour,
            name,
        );
    }
    std::fs::write(
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg"),
        svg + "</svg>\n",
    )
    .unwrap();
}
