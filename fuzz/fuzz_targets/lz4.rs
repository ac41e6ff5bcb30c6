#![no_main]

use forelog_core::lz4;

/// Decompresses into two different fills, since the real output is memory that was never cleared.
fn decompress(block: &[u8], length: usize) -> Option<Vec<u8>> {
    let [first, second] = [0x00, 0xff].map(|fill| {
        let mut bytes = vec![fill; length];
        lz4::decompress(block, &mut bytes).then_some(bytes)
    });
    assert_eq!(first, second);
    // The TypeScript side refuses a longer length without trying.
    assert!(first.is_none() || length <= block.len() * 255);
    first
}

libfuzzer_sys::fuzz_target!(|input: (u16, u16, u8, &[u8])| {
    let (length, at, mask, bytes) = input;
    decompress(bytes, length.into());

    let mut block = vec![0; lz4::compress_bound(bytes.len())];
    let block_length = lz4::compress(bytes, &mut block).expect("the bound is enough");
    block.truncate(block_length);
    assert_eq!(decompress(&block, bytes.len()).as_deref(), Some(bytes));
    assert_eq!(decompress(&block, length.into()).is_some(), usize::from(length) == bytes.len());

    block[usize::from(at) % block_length] ^= mask;
    decompress(&block, bytes.len());
});
