//! Feeds a decoder damaged copies of sound input. `make fuzz` runs for `FUZZ_SECONDS`, and a test for a fixed count.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::{Duration, Instant},
};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

/// Extremes of varints, CBOR heads, floats, and numbers and structure in text.
const SPLICES: [&[u8]; 22] = [
    b"\0",
    b"\xff\xff\xff\xff\x0f",
    b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
    b"\x80\x80\x80\x10",
    b"\x9f",
    b"\x1b\x7f\xff\xff\xff\xff\xff\xff\xff",
    b"\x3b\x7f\xff\xff\xff\xff\xff\xff\xff",
    b"\x1a\xff\xff\xff\xff",
    b"\x9a\x01\0\0\0",
    b"\0\0\xc0\x7f",
    b"\0\0\x80\xff",
    b"9223372036854775807",
    b"-9223372036854775808",
    b"1e308",
    b"-",
    b"\n",
    b",",
    b"\"",
    b"[[",
    b"{}",
    b"null",
    "é\u{202f}".as_bytes(),
];

/// `decode` gets the index of the sample that was damaged, and the bytes. `FUZZ_SEED` is the first case.
pub fn run(samples: &[Vec<u8>], cases: u64, mut decode: impl FnMut(usize, &[u8])) {
    let setting = |name: &str| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let end = setting("FUZZ_SECONDS").map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let first = setting("FUZZ_SEED").unwrap_or(0);
    let mut failed = Vec::new();
    let mut tried = 0;
    while end.map_or(tried < cases, |end| Instant::now() < end) && failed.len() < 100 {
        let seed = first + tried;
        let random = &mut StdRng::seed_from_u64(first + tried);
        let index = random.random_range(0..samples.len());
        let bytes = damaged(&samples[index], random);
        failed.extend(catch_unwind(AssertUnwindSafe(|| decode(index, &bytes))).err().map(|_| seed));
        tried += 1;
    }
    println!("{tried} cases");
    assert!(failed.is_empty(), "these cases panicked; run one again with FUZZ_SEED: {failed:?}");
}

fn damaged(sample: &[u8], random: &mut StdRng) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for _ in 0..*[1, 1, 1, 2, 4, 8].choose(random).unwrap() {
        // Most of the structure is near the ends.
        let reach = (*[64, 512, usize::MAX].choose(random).unwrap()).min(bytes.len());
        let offset = random.random_range(0..=reach);
        let at = if random.random_bool(0.7) { offset } else { bytes.len() - offset };
        let stretch = at..bytes.len().min(at + random.random_range(1..40));
        let splice = SPLICES.choose(random).unwrap();
        let (replaced, new) = match random.random_range(0..6) {
            0 | 1 => (1, vec![random.random()]),
            2 => (splice.len(), splice.to_vec()),
            3 => (random.random_range(0..2), splice.to_vec()),
            4 => (stretch.len(), Vec::new()),
            _ => (0, bytes[stretch].repeat(random.random_range(1..20))),
        };
        bytes.splice(at..bytes.len().min(at + replaced), new);
    }
    bytes
}
