//! Which trees are rebuilt when, with the shipped tuning.

use std::time::Duration;

use super::*;

const BUSY: Duration = Duration::ZERO;

/// One write for each size, with ids that follow on.
fn written(sizes: &[u32]) -> Editor {
    let mut editor = Editor::new(on_a_line(), Tuning::default());
    let mut next = 0;
    for size in sizes {
        editor.upsert(&bare_line(next..next + size));
        editor.snapshot();
        next += size;
    }
    editor
}

fn trees(editor: &mut Editor) -> Vec<usize> {
    editor.snapshot().segments.iter().map(|state| state.len()).collect()
}

fn due(editor: &mut Editor, idle: Duration) -> Option<usize> {
    editor.plan_merge(idle, usize::MAX).map(|merge| merge.len())
}

#[test]
fn a_write_rebuilds_the_smallest_tree_if_that_is_cheap_or_there_are_eight() {
    let after = |sizes: &[u32]| trees(&mut written(sizes));
    assert_eq!(after(&[255, 1]), [256]);
    assert_eq!(after(&[256, 1]), [256, 1]);
    assert_eq!(after(&[1000, 300]), [1300]);
    assert_eq!(after(&[1000, 200]), [1000, 200]);
    assert_eq!(after(&[4096, 4000]), [8096]);
    assert_eq!(after(&[4097, 4000]), [4097, 4000]);
    assert_eq!(after(&[4097; 9]), [8194, 4097, 4097, 4097, 4097, 4097, 4097, 4097]);

    let mut heavy = editor_of(&line(0..5, |_| vec![0; 60_000]));
    heavy.upsert(&bare_line(5..6));
    assert_eq!(trees(&mut heavy), [5, 1]);
}

#[test]
fn a_tree_is_merged_once_it_has_at_most_sixteen_times_the_rest() {
    assert_eq!(due(&mut written(&[4800, 300]), BUSY), Some(5100));
    assert_eq!(due(&mut written(&[4801, 300]), BUSY), None);
    // The next write will rebuild the small one.
    assert_eq!(due(&mut written(&[1600, 100]), BUSY), None);
    // A tiny tree would wait out the merge.
    assert_eq!(due(&mut written(&[15_000, 5000, 300]), BUSY), Some(20_000));
}

#[test]
fn a_tree_is_rebuilt_once_a_quarter_of_its_rows_or_bytes_is_dead() {
    let after_deleting = |points: Points, count| {
        let mut editor = editor_of(&points);
        editor.delete(&ids(0..count));
        assert_eq!(editor.snapshot().dead_rows(), count as usize);
        assert!(!editor.is_settled());
        due(&mut editor, BUSY)
    };
    assert_eq!([24, 25].map(|count| after_deleting(bare_line(0..100), count)), [None, Some(75)]);
    let first_takes = |bytes| line(0..100, |at| vec![0; if at == 0 { bytes } else { 0 }]);
    assert_eq!([300, 400].map(|bytes| after_deleting(first_takes(bytes), 1)), [None, Some(99)]);
}

#[test]
fn trees_converge_after_a_pause_that_grows_with_their_rows() {
    let mut editor = written(&[9999, 1]);
    assert_eq!((editor.snapshot().segment_count(), editor.is_settled()), (2, false));
    assert_eq!(due(&mut editor, Duration::from_millis(259)), None);
    let merge = editor.plan_merge(Duration::from_millis(260), usize::MAX).unwrap();
    editor.install(merge.run());
    assert_eq!((trees(&mut editor), editor.is_settled()), (vec![10_000], true));
    assert_eq!(due(&mut editor, Duration::MAX), None);
}

#[test]
fn a_tree_goes_with_its_last_row() {
    let mut editor = written(&[300]);
    editor.delete(&ids(0..300));
    assert_eq!((trees(&mut editor), due(&mut editor, Duration::MAX)), (vec![], None));
}

#[test]
fn only_a_much_smaller_merge_starts_beside_a_running_one() {
    for (size, expected) in [(300, Some(2500)), (301, None)] {
        let mut editor = written(&[5000, 5000]);
        assert_eq!(due(&mut editor, BUSY), Some(10_000));
        for numbers in [10_000..12_200, 20_000..20_000 + size] {
            editor.upsert(&bare_line(numbers));
            editor.snapshot();
        }
        assert_eq!(due(&mut editor, BUSY), expected);
    }
}
