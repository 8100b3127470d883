//! Commits the blocks that ../nomt.mjs sends on stdin to NOMT, each durably, and prints one line of JSON.
//! A block is a little-endian u32 count, then that many rows: a key, a value, and a byte that is 1 for a delete.
use anyhow::{ensure, Context, Result};
use nomt::{hasher::Blake3Hasher, trie::KeyPath, IoUringPermission, KeyReadWrite, Nomt, Options, SessionParams};
use std::{env, io::Read, str::FromStr, time::Instant};

const KEY_BYTES: usize = 32;
const VALUE_BYTES: usize = 32;
const ROW_BYTES: usize = KEY_BYTES + VALUE_BYTES + 1;
const SPOT_CHECKS: usize = 64;
/// NOMT's docs expect it to slow beyond this.
const MAX_OCCUPANCY: f64 = 0.9;

type Store = Nomt<Blake3Hasher>;
type Block = Vec<(KeyPath, KeyReadWrite)>;

/// The value of the argument `name=value`.
fn setting<T: FromStr>(name: &str) -> Result<T> {
    env::args()
        .find_map(|argument| argument.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
        .with_context(|| format!("expected the argument {name}=VALUE"))
}

fn open() -> Result<Store> {
    ensure!(!matches!(nomt::check_iou_permissions(), IoUringPermission::Denied), "io_uring is not permitted here");
    let mut options = Options::new();
    options.path(setting::<String>("directory")?);
    options.commit_concurrency(setting("commitConcurrency")?);
    options.io_workers(setting("ioWorkers")?);
    options.warm_up(setting("warmUp")?);
    options.hashtable_buckets(setting("buckets")?);
    options.page_cache_size(setting("pageCacheMiB")?);
    options.leaf_cache_size(setting("leafCacheMiB")?);
    options.page_cache_upper_levels(setting("upperLevels")?);
    Store::open(options)
}

/// NOMT takes a block sorted by key, with only the last write to each. The keys are uniform, so they serve as paths.
fn read_block(input: &mut impl Read) -> Result<Block> {
    let mut count = [0; 4];
    input.read_exact(&mut count)?;
    let mut rows = vec![0; u32::from_le_bytes(count) as usize * ROW_BYTES];
    input.read_exact(&mut rows)?;
    let mut block = Block::new();
    for row in rows.chunks_exact(ROW_BYTES).rev() {
        let value = (row[ROW_BYTES - 1] == 0).then(|| row[KEY_BYTES..][..VALUE_BYTES].to_vec());
        block.push((row[..KEY_BYTES].try_into()?, KeyReadWrite::Write(value)));
    }
    block.sort_by_key(|(key, _)| *key);
    block.dedup_by_key(|(key, _)| *key);
    Ok(block)
}

fn commit(store: &Store, block: Block, warm_up: bool) -> Result<()> {
    let session = store.begin_session(SessionParams::default());
    if warm_up {
        block.iter().for_each(|(key, _)| session.warm_up(*key));
    }
    session.finish(block)?.commit(store)
}

fn main() -> Result<()> {
    let store = open()?;
    let warm_up = setting("warmUp")?;
    let mut input = std::io::stdin().lock();
    for _ in 0..setting::<usize>("untimedBlocks")? {
        commit(&store, read_block(&mut input)?, warm_up)?;
    }
    let blocks = (0..setting::<usize>("timedBlocks")?).map(|_| read_block(&mut input)).collect::<Result<Vec<_>>>()?;
    let last = blocks.last().context("expected a timed block")?;
    let expected: Block = last.iter().step_by(last.len().div_ceil(SPOT_CHECKS)).cloned().collect();

    let start = Instant::now();
    for block in blocks {
        commit(&store, block, warm_up)?;
    }
    let seconds = start.elapsed().as_secs_f64();

    let session = store.begin_session(SessionParams::default());
    for (key, write) in expected {
        ensure!(session.read(key)?.as_deref() == write.last_value(), "a key does not hold its last write");
    }
    // With warm-up on, dropping a session unfinished makes NOMT's worker panic.
    session.finish(Block::new())?;
    let occupancy = store.hash_table_utilization().occupancy_rate();
    ensure!(occupancy < MAX_OCCUPANCY, "the hash table is {occupancy:.2} full, which is unfair to NOMT");
    println!(r#"{{"seconds":{seconds}}}"#);
    Ok(())
}
