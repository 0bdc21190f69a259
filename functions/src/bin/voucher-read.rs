fn main() -> std::process::ExitCode {
    countersign::functions::VOUCHER_READ.run()
}
