fn main() -> std::process::ExitCode {
    nigh::run()
}
