//! The process's allocator: mimalloc, except that large blocks are mapped one by one.
//!
//! Trees come and go in blocks of many megabytes. An allocator that keeps those for reuse holds
//! the peak of the last merge for as long as the server is idle. A mapping is returned when it is
//! freed, grows without a copy, and can have huge pages, which spare searches most TLB misses.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout};
use std::ptr::null_mut;

use mimalloc::MiMalloc;
use rustix::mm::{self, Advice, MapFlags, MremapFlags, ProtFlags};

const HUGE_PAGE: usize = 2 << 20;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

struct Allocator;

/// Returns to the system the memory that mimalloc is keeping for reuse, which it does by itself
/// only while it is being called.
pub fn release_spare() {
    // SAFETY: it may be called at any time, from any thread.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

/// The length of the block's mapping, if it gets one.
#[inline]
fn mapped_len(size: usize, align: usize) -> Option<usize> {
    (size >= 2 * HUGE_PAGE && align <= 4096).then(|| size.next_multiple_of(HUGE_PAGE))
}

#[cold]
fn map(len: usize) -> *mut u8 {
    // SAFETY: a new anonymous mapping overlaps nothing, and the advice changes no contents.
    unsafe {
        let mapped = mm::mmap_anonymous(
            null_mut(),
            len,
            ProtFlags::READ | ProtFlags::WRITE,
            MapFlags::PRIVATE,
        );
        mapped
            .inspect(|&block| _ = mm::madvise(block, len, Advice::LinuxHugepage))
            .map_or(null_mut(), |block| block.cast())
    }
}

// SAFETY: a block's layout, which callers must pass back unchanged, alone decides who owns it.
// Mappings are zeroed, page-aligned, and at least as long as their blocks.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        mapped_len(layout.size(), layout.align())
            .map_or_else(|| unsafe { MiMalloc.alloc(layout) }, map)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        mapped_len(layout.size(), layout.align())
            .map_or_else(|| unsafe { MiMalloc.alloc_zeroed(layout) }, map)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match mapped_len(layout.size(), layout.align()) {
            Some(len) => _ = unsafe { mm::munmap(block.cast(), len) },
            None => unsafe { MiMalloc.dealloc(block, layout) },
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match [layout.size(), size].map(|size| mapped_len(size, layout.align())) {
            [None, None] => unsafe { MiMalloc.realloc(block, layout, size) },
            [Some(old), Some(new)] => {
                let moved = unsafe { mm::mremap(block.cast(), old, new, MremapFlags::MAYMOVE) };
                moved.map_or(null_mut(), |block| block.cast())
            }
            _ => unsafe {
                let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_block_keeps_its_contents_as_it_moves_between_the_two_kinds() {
        let mut numbers = Vec::new();
        (0..5_000_000u32).for_each(|number| numbers.push(number));
        for len in [5_000_000, 1_500_000, 1000] {
            numbers.truncate(len as usize);
            numbers.shrink_to_fit();
            assert!(numbers.iter().copied().eq(0..len));
        }
        assert!(vec![0u8; 9 << 20].iter().all(|&byte| byte == 0));
    }
}
