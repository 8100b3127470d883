//! Commits the blocks that ../commonware.mjs sends on stdin to Commonware's `qmdb::current`, each durably, then reads,
//! proves and reopens, and prints one line of JSON. ../rust.mjs defines a block. The last one holds the keys to read.
use anyhow::{bail, ensure, Context as _, Result};
use commonware_allocator::mimalloc;
use commonware_codec::Encode;
use commonware_cryptography::{Blake3, Hasher, Sha256};
use commonware_parallel::Rayon;
use commonware_runtime::{
    buffer::paged::{page_size, CacheRef},
    tokio::{Config, Context, Runner},
    Handle, Runner as _, Strategizer as _, Supervisor as _, BLOB_PAGE_SIZE,
};
use commonware_storage::{
    journal::contiguous::fixed,
    merkle::{full, mmb},
    qmdb::{
        any::batch::Slot,
        current::{unordered::fixed::Db, FixedConfig},
        floor::{Hold, Proportional},
    },
    translator::EightCap,
};
use commonware_utils::{sequence::FixedBytes, NZUsize, NZU64};
use std::{env, fs, hint::black_box, io::Read, path::Path, str::FromStr, time::Instant};

// The allocator of Commonware's own benchmarks.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc::new(mimalloc::Config::DEFAULT);

const WORD_BYTES: usize = 32;
const ROW_BYTES: usize = 2 * WORD_BYTES + 1;
const BITMAP_CHUNK_BYTES: usize = 32;
const SPOT_CHECKS: usize = 64;

type Word = FixedBytes<WORD_BYTES>;
type Store<H> = Db<mmb::Family, Context, Word, Word, H, EightCap, BITMAP_CHUNK_BYTES, Rayon>;
type Block = Vec<(Word, Option<Word>)>;

/// The value of the argument `name=value`.
fn setting<T: FromStr>(name: &str) -> Result<T> {
    env::args()
        .find_map(|argument| argument.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
        .with_context(|| format!("expected the argument {name}=VALUE"))
}

fn read_block() -> Result<Block> {
    let mut input = std::io::stdin().lock();
    let mut count = [0; 4];
    input.read_exact(&mut count)?;
    let mut rows = vec![0; u32::from_le_bytes(count) as usize * ROW_BYTES];
    input.read_exact(&mut rows)?;
    let word = |bytes: &[u8]| Word::new(bytes[..WORD_BYTES].try_into().expect("a row holds two words"));
    let write = |row: &[u8]| (word(row), (row[ROW_BYTES - 1] == 0).then(|| word(&row[WORD_BYTES..])));
    Ok(rows.chunks_exact(ROW_BYTES).map(write).collect())
}

/// The store only appends, so its growth is what it has written.
fn bytes_under(path: &Path) -> Result<u64> {
    if path.is_file() {
        return Ok(path.metadata()?.len());
    }
    fs::read_dir(path)?.map(|entry| bytes_under(&entry?.path())).sum()
}

fn configure(strategy: Rayon) -> Result<FixedConfig<EightCap, Rayon>> {
    let page_cache = CacheRef::new(page_size(BLOB_PAGE_SIZE), setting("cachePages")?);
    let (items_per_blob, buffer) = (NZU64!(10_000_000), NZUsize!(1 << 24));
    Ok(FixedConfig {
        merkle_config: full::Config {
            journal_partition: "merkle".into(),
            metadata_partition: "metadata".into(),
            items_per_blob,
            write_buffer: buffer,
            replay_buffer: buffer,
            strategy,
            page_cache: page_cache.clone(),
        },
        journal_config: fixed::Config {
            partition: "log".into(),
            items_per_blob,
            page_cache,
            write_buffer: buffer,
            replay_buffer: buffer,
        },
        grafted_metadata_partition: "grafted".into(),
        translator: EightCap,
        init_cache: Some(setting("initCache")?),
        init_buffer: buffer,
        init_concurrency: (),
    })
}

struct Committer {
    /// Moves old live entries to the log's end, without which it could never be pruned.
    compacts: bool,
    /// Syncs a block while the next is applied.
    overlaps: bool,
    syncing: Option<Handle<()>>,
}

impl Committer {
    async fn commit<H: Hasher>(&mut self, store: Store<H>, block: Block) -> Result<Store<H>> {
        // Looking the keys up in one batch is faster than writing them one by one.
        let keys: Vec<_> = block.iter().map(|(key, _)| key).collect();
        let (_, staged) = store.new_batch().stage(&keys, &store).await?;
        let slots = block.into_iter().map(|(_, value)| value.map_or(Slot::Delete, Slot::Put)).collect();
        let merkleized = match self.compacts {
            true => staged.merkleize(slots, Vec::new(), None, &store, &mut Proportional).await?,
            false => staged.merkleize(slots, Vec::new(), None, &store, &mut Hold).await?,
        };
        let store = store.apply_batch(merkleized).await?;
        if !self.overlaps {
            return Ok(store.commit().await?);
        }
        self.settle().await?;
        let (store, syncing) = store.start_sync().await?;
        self.syncing = Some(syncing);
        Ok(store)
    }

    async fn settle(&mut self) -> Result<()> {
        if let Some(syncing) = self.syncing.take() {
            syncing.await?;
        }
        Ok(())
    }
}

async fn check<H: Hasher>(store: &Store<H>, expected: &Block) -> Result<()> {
    for (key, value) in expected {
        ensure!(store.get(key).await? == *value, "a key does not hold its last write");
        let Some(value) = value else { continue };
        let proof = store.key_value_proof(key.clone()).await?;
        ensure!(Store::<H>::verify_key_value_proof(key.clone(), value.clone(), &proof, &store.root()), "a bad proof");
    }
    Ok(())
}

fn rate(count: usize, start: Instant) -> f64 {
    count as f64 / start.elapsed().as_secs_f64()
}

async fn measure<H: Hasher>(context: Context, directory: &Path) -> Result<()> {
    let mut committer = Committer { compacts: setting("compacts")?, overlaps: setting("overlaps")?, syncing: None };
    let strategy = context.strategy(setting("threads")?);
    let mut store = Store::<H>::init(context.child("first"), configure(strategy.clone())?, None).await?;
    for _ in 0..setting::<usize>("untimedBlocks")? {
        store = committer.commit(store, read_block()?).await?;
    }
    committer.settle().await?;
    store = store.sync().await?;
    let blocks = (0..setting::<usize>("timedBlocks")?).map(|_| read_block()).collect::<Result<Vec<_>>>()?;
    let wanted = read_block()?;
    let last = blocks.last().context("expected a timed block")?;
    let last_write = |(key, _): &(Word, Option<Word>)| last.iter().rfind(|(other, _)| other == key).cloned();
    let expected: Block = last.iter().step_by(last.len().div_ceil(SPOT_CHECKS)).filter_map(last_write).collect();
    let updates: usize = blocks.iter().map(Vec::len).sum();

    let bytes_before = bytes_under(directory)?;
    let start = Instant::now();
    for block in blocks {
        store = committer.commit(store, block).await?;
    }
    committer.settle().await?;
    store = store.sync().await?;
    let writes = rate(updates, start);
    let bytes = (bytes_under(directory)? - bytes_before) as f64 / updates as f64;

    let keys: Vec<_> = wanted.iter().map(|(key, _)| key).collect();
    let start = Instant::now();
    for key in &keys {
        black_box(store.get(key).await?.context("a live key is missing")?);
    }
    let reads = rate(keys.len(), start);
    let start = Instant::now();
    for batch in keys.chunks(setting("readBatch")?) {
        black_box(store.get_many(batch).await?);
    }
    let batched = rate(keys.len(), start);
    let proved = &keys[..keys.len().min(setting("proofs")?)];
    let start = Instant::now();
    for key in proved {
        black_box(store.key_value_proof((*key).clone()).await?.encode());
    }
    let proofs = rate(proved.len(), start);
    check(&store, &expected).await?;

    let root = store.root();
    drop(store);
    let start = Instant::now();
    let store = Store::<H>::init(context.child("second"), configure(strategy)?, None).await?;
    let reopen = start.elapsed().as_secs_f64() * 1000.0;
    ensure!(store.root() == root, "the reopened store has another root");
    check(&store, &expected).await?;
    print!(r#"{{"updatesPerSecond":{writes},"bytesWrittenPerUpdate":{bytes},"readsPerSecond":{reads},"#);
    println!(r#""batchedReadsPerSecond":{batched},"proofsPerSecond":{proofs},"reopenMs":{reopen}}}"#);
    Ok(())
}

fn main() -> Result<()> {
    let directory: String = setting("directory")?;
    let config = Config::default().with_storage_directory(&directory).with_worker_threads(setting("threads")?);
    Runner::new(config).start(|context| async move {
        match setting::<String>("hash")?.as_str() {
            "sha256" => measure::<Sha256>(context, Path::new(&directory)).await,
            "blake3" => measure::<Blake3>(context, Path::new(&directory)).await,
            other => bail!("expected the hash sha256 or blake3, and got {other}"),
        }
    })
}
