fn main() -> std::process::ExitCode {
    countersign::functions::X402_SETTLE.run()
}
