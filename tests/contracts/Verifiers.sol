// SPDX-License-Identifier: MIT OR Apache-2.0
pragma solidity 0.8.28;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";

// Small verifiers for the formats whose real contracts no package carries. They follow the
// published rules; the vectors tie the same digests to the real contracts.

interface IToken {
    function transferFrom(address from, address to, uint256 amount) external returns (bool);
}

abstract contract Verifier {
    address internal immutable SIGNER = msg.sender;

    function hasRole(bytes32 role, address account) external view returns (bool) {
        return role == keccak256("SIGNER_ROLE") && account == SIGNER;
    }

    function _checkHashSigned(bytes memory data, bytes calldata signature) internal view {
        require(_signerOf(_hash191(data), signature) == SIGNER, "wrong signer");
    }

    function _domain(bytes memory name, bytes memory version) internal view returns (bytes32) {
        bytes32 kind = keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
        return keccak256(abi.encode(kind, keccak256(name), keccak256(version), block.chainid, address(this)));
    }

    function _hash191(bytes memory data) internal pure returns (bytes32) {
        return ECDSA.toEthSignedMessageHash(keccak256(data));
    }

    function _signerOf(bytes32 digest, bytes calldata signature) internal pure returns (address) {
        return ECDSA.recover(digest, signature);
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

/// LE7EL's ticket oracle and its distributor in one.
contract Tickets is Verifier {
    mapping(address user => uint256) public claimedAmount;
    mapping(address user => uint256) private _lastNonce;

    function claim(address account, address oracle, bytes4 how, address token, uint256 id, bytes calldata data) external {
        (bytes32 integrity, bytes memory inner) = abi.decode(data, (bytes32, bytes));
        require(oracle == address(this) && integrity == keccak256(abi.encodePacked(token, id, how)), "wrong reward");
        _consume(account, inner);
    }

    function validator() external view returns (address) {
        return SIGNER;
    }

    function nextNonce(address user) external view returns (uint256) {
        return _lastNonce[user] + 1;
    }

    function _consume(address account, bytes memory inner) private {
        (address user, uint256 amount, uint256 claimed, uint32 nonce, bytes memory ticket) =
            abi.decode(inner, (address, uint256, uint256, uint32, bytes));
        require(user == account && nonce > _lastNonce[user] && claimed == claimedAmount[user], "stale");
        bytes32 digest = _hash191(abi.encode(_domain("ValidTicket", "v1"), user, amount, claimed, nonce));
        (uint8 v, bytes32 r, bytes32 s) = abi.decode(ticket, (uint8, bytes32, bytes32));
        require(ecrecover(digest, v, r, s) == SIGNER, "wrong signer");
        _lastNonce[user] = nonce;
        claimedAmount[user] += amount;
    }
}

/// A round of interplanetary-lab's ERC-1155 contract, or with token 0 of the ERC-721 one.
contract Rounds is Verifier {
    uint256 private immutable TOKEN;
    mapping(address wallet => mapping(uint256 round => uint256)) public totalMintedBy;

    constructor(uint256 token) {
        TOKEN = token;
    }

    function privateMint(uint256 round, uint256 amount, uint256 most, uint256 expiry, bytes calldata sig) external payable {
        bytes memory token = TOKEN == 0 ? bytes("") : abi.encode(TOKEN);
        _checkHashSigned(abi.encodePacked(msg.sender, expiry, round, token, most, address(this), block.chainid), sig);
        totalMintedBy[msg.sender][round] += amount;
        require(totalMintedBy[msg.sender][round] <= most, "max allowed");
        require(expiry >= block.timestamp && msg.value == amount * 5, "expired or unpaid");
    }

    function rounds(uint256) external view returns (address[8] memory words) {
        words[TOKEN == 0 ? 4 : 7] = SIGNER;
    }
}

/// Takes Intercoin's invites, and leaves their texts for the test to read.
abstract contract Invites is Verifier {
    mapping(bytes signature => bool) internal _prepared;
    mapping(bytes signature => bool) internal _used;
    mapping(address member => string) public invitedBy;

    function invitePrepare(bytes calldata inviter, bytes calldata) external {
        require(!_prepared[inviter], "prepared");
        _prepared[inviter] = true;
    }

    function inviteAccept(string calldata invite, bytes calldata inviter, string calldata answer, bytes calldata recipient) external {
        require(_prepared[inviter] && !_used[inviter], "used");
        require(_signerOf(ECDSA.toEthSignedMessageHash(bytes(invite)), inviter) == SIGNER, "wrong signer");
        _used[inviter] = true;
        invitedBy[_signerOf(ECDSA.toEthSignedMessageHash(bytes(answer)), recipient)] = invite;
    }
}

contract InvitesV1 is Invites {
    struct Stored {
        bytes inviter;
        bytes recipient;
        uint256 gasCost;
        uint8 reimbursed;
        bool used;
        bool exists;
    }

    function inviteView(bytes calldata inviter) external view returns (Stored memory) {
        return Stored(inviter, "", 0, 0, _used[inviter], _prepared[inviter]);
    }
}

contract InvitesV2 is Invites {
    struct Stored {
        bytes inviter;
        bytes recipient;
        bool used;
        bool exists;
    }

    function inviteView(bytes calldata inviter) external view returns (Stored memory) {
        return Stored(inviter, "", _used[inviter], _prepared[inviter]);
    }
}

/// A contract with an EIP-712 struct that no built-in format knows.
contract Passes is Verifier {
    struct Seat {
        string row;
        uint16[] numbers;
    }

    struct Pass {
        address holder;
        Seat seat;
        uint256 price;
        uint64 deadline;
        uint256 nonce;
    }

    string private constant _SEAT = "Seat(string row,uint16[] numbers)";
    mapping(address holder => mapping(uint256 nonce => bool)) public used;

    function redeem(Pass calldata pass, uint8 v, bytes32 r, bytes32 s) external payable {
        require(ecrecover(ECDSA.toTypedDataHash(_domain("Passes", "2"), _hash(pass)), v, r, s) == SIGNER, "wrong signer");
        require(!used[pass.holder][pass.nonce], "used");
        require(pass.deadline >= block.timestamp && msg.value == pass.price, "expired or unpaid");
        used[pass.holder][pass.nonce] = true;
    }

    function _hash(Pass calldata pass) private pure returns (bytes32) {
        bytes32 numbers = keccak256(abi.encodePacked(pass.seat.numbers));
        bytes32 seat = keccak256(abi.encode(keccak256(bytes(_SEAT)), keccak256(bytes(pass.seat.row)), numbers));
        bytes32 kind = keccak256(abi.encodePacked("Pass(address holder,Seat seat,uint256 price,uint64 deadline,uint256 nonce)", _SEAT));
        return keccak256(abi.encode(kind, pass.holder, seat, pass.price, pass.deadline, pass.nonce));
    }
}
