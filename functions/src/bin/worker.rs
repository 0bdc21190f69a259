fn main() -> std::process::ExitCode {
    countersign::functions::WORKER.run()
}
