fn main() -> std::process::ExitCode {
    countersign::functions::REFRESH.run()
}
