// Faster than the system's for a server's small allocations, and it backs the trees with huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    nigh::run()
}
