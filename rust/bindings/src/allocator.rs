//! Small blocks come from mimalloc, and large ones from the system.
//!
//! One thread often frees what another has allocated. Linux's allocators take a lock for that, and mimalloc does not.
//! But it keeps freed memory for a while, which for large blocks would raise the peak of a fit.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Once;

use mimalloc::MiMalloc;
use mimalloc::sys::{mi_option_allow_thp, mi_option_arena_reserve};

/// The bytes of the least large block. NumPy asks for huge pages from the same size.
const LARGE: usize = 4 << 20;
/// The addresses that mimalloc reserves at a time, in KiB. Its usual GiB would count against a cap on them.
const RESERVE: std::ffi::c_long = 32 << 10;

struct BySize;

#[global_allocator]
static ALLOCATOR: BySize = BySize;

#[inline(always)]
fn mimalloc() -> MiMalloc {
    static SETUP: Once = Once::new();
    SETUP.call_once(|| {
        mimalloc::option_set(mi_option_arena_reserve, RESERVE);
        // Huge pages would make the mostly unused room of every thread resident.
        mimalloc::option_set(mi_option_allow_thp, 0);
    });
    MiMalloc
}

/// Asks for huge pages for a `block` of this `size`. Threads take turns to map pages, and one of them unmaps them all.
fn advised(block: *mut u8, size: usize) -> *mut u8 {
    if !block.is_null() {
        // SAFETY: the advice changes no contents, and a refusal does no harm.
        unsafe {
            let offset = block.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            libc::madvise(block.wrapping_sub(offset).cast(), size + offset, libc::MADV_HUGEPAGE);
        }
    }
    block
}

// SAFETY: a block's size says which allocator it came from, and `realloc` moves one that crosses the limit.
unsafe impl GlobalAlloc for BySize {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match layout.size() {
            ..LARGE => unsafe { mimalloc().alloc(layout) },
            size => advised(unsafe { System.alloc(layout) }, size),
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        match layout.size() {
            ..LARGE => unsafe { mimalloc().alloc_zeroed(layout) },
            // These are mapped only as far as they are used, and huge pages would map more.
            _ => unsafe { System.alloc_zeroed(layout) },
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match layout.size() {
            ..LARGE => unsafe { MiMalloc.dealloc(block, layout) },
            _ => unsafe { System.dealloc(block, layout) },
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        match (layout.size(), size) {
            (..LARGE, ..LARGE) => unsafe { MiMalloc.realloc(block, layout, size) },
            (LARGE.., LARGE..) => advised(unsafe { System.realloc(block, layout, size) }, size),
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
