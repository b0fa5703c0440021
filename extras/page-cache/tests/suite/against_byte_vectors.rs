//! Seeded operations, reopenings and I/O errors, against plain vectors.

use crate::common::{Disk, FRAME, PAGE, manual};
use fastrand::Rng;
use page_cache::{Error, PageFile, PageNo};
use std::time::Duration;

fn step(file: &mut PageFile, disk: &Disk, model: &mut Vec<u8>, rng: &mut Rng) -> Result<(), Error> {
    let pages = model.len() / PAGE;
    let page = rng.usize(..pages.max(1));
    match rng.u32(..100) {
        0 => file
            .truncate((pages - page / 4) as u32)
            .map(|()| model.truncate((pages - page / 4) * PAGE))?,
        1..3 => file.flush().map(|()| assert!(disk.state().synced == *model))?,
        kind if kind < 10 || pages == 0 => model.extend_from_slice(&file.allocate()?),
        10..50 => {
            let (at, byte) = (rng.usize(..PAGE), rng.u8(..));
            file.write(PageNo(page as u32))?[at] = byte;
            model[page * PAGE + at] = byte;
        }
        _ => assert!(*file.read(PageNo(page as u32))? == model[page * PAGE..][..PAGE]),
    }
    Ok(())
}

#[test]
fn the_pool_agrees_with_the_model() {
    for seed in 0..8 {
        let (mut rng, mut errors) = (Rng::with_seed(seed), 0);
        let (disks, mut models) = ([Disk::default(), Disk::default()], [Vec::new(), Vec::new()]);
        for _reopening in 0..10 {
            let builder = if seed % 2 == 0 {
                manual()
            } else {
                manual().flush_interval(Duration::from_micros(50))
            };
            let pool = builder.build(rng.u64(6..40) * FRAME).unwrap();
            let mut files = disks.clone().map(|disk| pool.attach("test", disk).unwrap());
            for _ in 0..1500 {
                let at = rng.usize(..2);
                disks[at].state().is_failing = rng.u32(..20) == 0;
                disks[at].state().short_writes =
                    (rng.u32(..5) == 0).then(|| rng.usize(1..2 * PAGE));
                if let Err(error) = step(&mut files[at], &disks[at], &mut models[at], &mut rng) {
                    assert!(error.to_string().ends_with("injected"), "{error}");
                    errors += 1;
                }
                assert_eq!(files[at].page_count() as usize * PAGE, models[at].len());
            }
            pool.budget().validate();
            disks.iter().for_each(|disk| disk.state().is_failing = false);
            pool.close().unwrap();
            assert!(disks.iter().zip(&models).all(|(disk, model)| disk.state().synced == *model));
        }
        assert!(errors > 0);
    }
}
