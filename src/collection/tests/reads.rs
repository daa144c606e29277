//! Reads that a random history does not reach: large ones, rare ones and those that are cut short.

use super::*;
use crate::collection::live_query::MAX_WATCHED;
use crate::kdtree::Forest;

#[test]
fn a_batch_takes_any_k_and_any_number_of_threads() {
    let view = View::new(snapshot_of(&bare_line(0..2000)));
    for (k, threads) in [(1, 9), (504, 2), (505, 1), (1016, 1), (1017, 1), (2000, 1)] {
        let answers = view.knn_batch(knn(&[0.0, -1.0], k), threads, |run: &mut Vec<_>, found| {
            run.push(found.iter().map(|found| found.distance as usize).collect::<Vec<_>>());
        });
        let found: Vec<_> = answers.iter().map(|(run, at)| run[at].clone()).collect();
        assert_eq!(found, [Vec::from_iter(0..k), Vec::from_iter(1..=k)]);
    }
}

#[test]
fn a_batch_takes_many_dimensions() {
    let mut points = Points::new(Schema::new(128, Metric::Chebyshev).unwrap());
    (0..100).for_each(|at| points.push(&[at], [at.into(); 128], &[], Time::NEVER));
    let view = View::new(snapshot_of(&points));
    let answers = view.knn_batch(knn(&points.coordinates, 1), 1, |run: &mut Vec<_>, found| {
        run.extend(found.iter().map(|found| view.snapshot().row(found.address).id()[0]));
    });
    assert!(answers.iter().map(|(run, at)| run[at]).eq(0..100));
}

#[test]
fn pages_grow_and_end_with_the_points() {
    let view = View::new(snapshot_of(&bare_line(0..2000)));
    let knn = Knn { coordinates: vec![0.0], k: usize::MAX, max_distance: None, after: None };
    let mut pages = KnnCursor::new(view, knn);
    let lengths = [(); 3].map(|()| {
        let mut length = 0;
        pages.fill(usize::MAX).unwrap();
        pages.take_while(|_, _| {
            length += 1;
            true
        });
        (length, pages.is_finished())
    });
    assert_eq!(lengths, [(255, false), (1020, false), (725, true)]);
}

#[test]
fn a_rare_value_is_found_in_any_lane_of_a_full_leaf() {
    let snapshot = snapshot_of(&line(0..128, |at| attribute("n", at)));
    for at in 0..128 {
        let view = filtered(&snapshot, &format!("n = {at}"), None);
        let found = view.knn(knn(&[0.0], 2), usize::MAX, |all| {
            all.iter().map(|found| found.distance).collect::<Vec<_>>()
        });
        assert_eq!(found, Some(vec![f64::from(at)]));
    }
}

#[test]
fn a_polygon_takes_either_zero_for_the_other() {
    let plane = Schema::new(2, Metric::Euclidean).unwrap();
    for [its, mine] in [[0.0, -0.0], [-0.0, 0.0]] {
        let diamond = vec![-1.0, its, its, 1.0, 1.0, its, its, -1.0];
        let region = Region::polygon(plane, &[diamond]).unwrap();
        for along in [-2.0, -1.0, -0.5, mine, 0.5, 1.0, 2.0] {
            let found = [[along, mine], [mine, along]].map(|at| region.contains(&at));
            assert_eq!(found, [f64::abs(along) <= 1.0; 2], "{along}");
        }
    }
}

#[test]
fn a_copy_comes_in_batches_of_the_size_asked_for() {
    // Each point weighs 14 bytes.
    let batches = View::new(snapshot_of(&bare_line(1000..1250))).into_batches(1400);
    assert_eq!(batches.take(9).map(|points| points.len()).collect::<Vec<_>>(), [100, 100, 50]);
}

#[test]
fn reads_end_early_once_their_caller_has_gone() {
    let snapshot = snapshot_of(&bare_line(0..1000));
    let filtered = filtered(&snapshot, "a IS NULL", None);
    let all = View::new(snapshot);
    let read = || {
        let answers = all.knn_batch(knn(&[0.0], 1), 1, |run: &mut usize, _| *run += 1);
        let answered = *answers.iter().next().unwrap().0;
        (
            answered,
            filtered.count(),
            filtered.peek(&mut ScanCursor::default()).is_some(),
            all.should_continue(),
        )
    };
    [&all, &filtered].into_iter().for_each(|view| view.stop_on_drop().disarm());
    assert_eq!(read(), (1, 1000, true, true));
    drop([&all, &filtered].map(View::stop_on_drop));
    assert_eq!(read(), (0, 0, false, false));
}

#[test]
fn a_watch_follows_points_up_to_its_limit() {
    let most = MAX_WATCHED as u32;
    let [full, over] = [most, most + 1].map(|len| snapshot_of(&bare_line(0..len)));
    let new = || LiveQuery::new(on_a_line(), Arc::default(), None);
    assert!(new().update(&over, None).is_err());

    let mut query = new();
    assert_eq!(query.update(&full, None).unwrap().entered.len(), MAX_WATCHED);
    assert_eq!(query.useful_hints(), MAX_WATCHED);
    assert!(query.update(&full, Some(&ids(0..1))).unwrap().is_empty());
    assert!(query.update(&over, Some(&ids(most..most + 1))).is_err());
}

#[test]
fn a_watch_of_the_nearest_reaches_as_far_as_the_last_of_them() {
    let region = Some(Region::ball(on_a_line(), &[0.0], 50.0));
    let filter = Arc::new(Filter::new(None, region));
    let mut query =
        LiveQuery::new(on_a_line(), filter, Some(Nearest { coordinates: vec![0.0], k: 3 }));
    assert!(query.filter().region.is_some());
    for (len, reach) in [(2, 50.0), (100, 2.0)] {
        query.update(&snapshot_of(&bare_line(0..len)), None).unwrap();
        let area = query.area().unwrap();
        assert!(area.contains(&[reach]) && !area.contains(&[reach + 0.1]));
    }
}
