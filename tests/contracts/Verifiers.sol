// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity 0.8.28;

// Small verifiers for the formats whose real contracts no package carries. They follow the
// published rules; the vectors tie the same digests to the real contracts.

interface IToken {
    function transferFrom(address from, address to, uint256 amount) external returns (bool);
}

abstract contract Verifier {
    address internal immutable SIGNER = msg.sender;

    function _checkHashSigned(bytes memory data, bytes calldata signature) internal view {
        bytes32 digest = keccak256(abi.encodePacked("\x19Ethereum Signed Message:\n32", keccak256(data)));
        require(_signerOf(digest, signature) == SIGNER, "wrong signer");
    }

    function _signerOf(bytes32 digest, bytes calldata signature) internal pure returns (address) {
        require(signature.length == 65, "wrong length");
        return ecrecover(digest, uint8(signature[64]), bytes32(signature[:32]), bytes32(signature[32:64]));
    }
}

contract Phosphor is Verifier {
    struct Voucher {
        address netRecipient;
        address initialRecipient;
        uint256 initialRecipientAmount;
        uint256 quantity;
        uint256 nonce;
        uint256 expiry;
        uint256 price;
        uint256 tokenId;
        address currency;
    }

    mapping(address minter => uint256) public getLastNonce;
    mapping(address minter => uint256) public minted;

    function cancelVoucher(uint256 nonce) external {
        _spend(nonce);
    }

    function mintWithVoucher(Voucher calldata voucher, bytes calldata signature) external payable {
        _checkHashSigned(abi.encode(voucher, msg.sender, address(this), block.chainid), signature);
        require(voucher.expiry >= block.timestamp, "expired");
        _spend(voucher.nonce);
        minted[msg.sender] += voucher.quantity;
        uint256 total = voucher.price * voucher.quantity;
        if (voucher.currency == address(0)) {
            require(msg.value == total, "wrong value");
        } else {
            require(IToken(voucher.currency).transferFrom(msg.sender, voucher.netRecipient, total), "unpaid");
        }
    }

    function _spend(uint256 nonce) private {
        require(nonce > getLastNonce[msg.sender], "nonce used");
        getLastNonce[msg.sender] = nonce;
    }
}
