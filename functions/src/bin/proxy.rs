fn main() -> std::process::ExitCode {
    countersign::functions::PROXY.run()
}
