(** src/kdtree/queue.rs, search.rs, walk.rs, listed.rs and sweep.rs. Integers need no slack. *)

From Nigh Require Export model.Build.

(** A distance and an id. *)
Definition neighbor : Type := Z * Z.

Definition precedes (a b : neighbor) : bool :=
  ((fst a <? fst b) || (fst a =? fst b) && (snd a <? snd b))%Z.

(** Whether a distance is within a limit, if there is one. *)
Definition reaches (limit : option Z) (raw : Z) : bool :=
  match limit with Some limit => (raw <=? limit)%Z | None => true end.

Record query := {
  from : position;
  k : nat;
  max_distance : option Z;
  after : option neighbor;
  passes : point -> bool;
  (** The filter's verdict on a whole subtree, and whether the search asks for it. *)
  may_admit : list point -> bool;
  guarded : bool;
  (** The filter's list of rows, if it has one. *)
  listed : option (point -> bool);
}.

Record queue := { candidates : list neighbor; limit : option Z }.

(** The contenders are in the order of their upper bounds. *)
Record seeker := { contenders : list point; cutoff : option Z }.

Section Search.
  Context (tune : tuning) (m : metric) (q : query).

  Definition measure (p : point) : neighbor := (distance m (coordinates p) (from q), id p).

  Definition is_past (found : neighbor) : bool :=
    match after q with Some last => precedes last found | None => true end.

  (** The k-th candidate tightens the limit, as the top keys do. A full queue is also truncated. *)
  Definition tighten_limit (it : queue) : queue :=
    if length (candidates it) <? k q then it else
    match quick_select (pivots tune) precedes (candidates it) (k q - 1) with
    | Some selected =>
      let last := fst (nth (k q - 1) selected (0, 0)%Z) in
      {| candidates := if is_full tune (length selected) then firstn (k q) selected else selected;
         limit := if reaches (limit it) last then Some last else limit it |}
    | None => {| candidates := []; limit := None |} (* Never. *)
    end.

  Definition insert_bounded (offered : list neighbor) (it : queue) : queue :=
    tighten_limit {| candidates := candidates it ++ offered; limit := limit it |}.

  Definition finish (it : queue) : list neighbor :=
    firstn (k q) (insertion_sort precedes (candidates it)).

  Section Visit.
    Context (admit_row : point -> bool).

    Definition lanes (limit : option Z) (leaf : list point) : list neighbor :=
      map measure (filter (fun p =>
        reaches limit (fst (measure p)) && is_past (measure p) && admit_row p) leaf).

    Definition scan (leaf : list point) (it : queue) : queue :=
      insert_bounded (lanes (limit it) leaf) it.

    (** Coincident points are in id order, so the first k are enough. *)
    Definition scan_coincident (coincident : list point) (it : queue) : queue :=
      insert_bounded (firstn (k q + overshoot tune (length coincident)) (lanes (limit it) coincident)) it.

    Definition insert_coincident (it : queue) (one_group : group) : queue :=
      let raw := distance m (fst one_group) (from q) in
      let nearer := length (filter (fun found => fst found <? raw)%Z (candidates it)) in
      insert_bounded (firstn (k q - nearer) (lanes (limit it) (snd one_group))) it.

    Definition scan_distinct (leaf : list group) (it : queue) : queue :=
      let raw (one_group : group) := distance m (fst one_group) (from q) in
      fold_left insert_coincident (insertion_sort (by_key raw) leaf) it.

    (** All that the sweep assumes of codes is that they bound the distance. *)
    Definition lower (p : point) : Z := (fst (measure p) - Z.of_N (below tune p))%Z.
    Definition upper (p : point) : Z := (fst (measure p) + Z.of_N (above tune p))%Z.

    Definition tighten_cutoff (all : list point) (old : option Z) : option Z :=
      match firstn (k q) all with
      | first :: others =>
        let worst := fold_right Z.max (upper first) (map upper others) in
        if (k q <=? length all) && reaches old worst then Some worst else old
      | [] => old
      end.

    Definition note (s : seeker) (p : point) : seeker :=
      if reaches (cutoff s) (lower p) && (is_past (measure p) && admit_row p) then
        let all := insert (by_key upper) p (contenders s) in
        {| contenders := all; cutoff := tighten_cutoff all (cutoff s) |}
      else s.

    Definition read (cell : list point) (s : seeker) : seeker := fold_left note cell s.

    Definition is_away (p : point) : bool := negb (is_home tune p).

    Fixpoint read_away (t : tree point) (s : seeker) : seeker :=
      if negb (reaches (cutoff s) (closest_raw m (bounds t) (from q))) then s else
      match t, is_cell tune (length (rows t)) with
      | Split _ axis _ l r, false =>
        if left_first tune axis then read_away r (read_away l s) else read_away l (read_away r s)
      | _, _ => read (filter is_away (rows t)) s
      end.

    (** The rows that are left to measure, by their lower bounds. *)
    Definition sweep (t : tree point) : list point :=
      let start := {| contenders := []; cutoff := max_distance q |} in
      let s := read_away t (read (filter (is_home tune) (rows t)) start) in
      insertion_sort (by_key lower) (filter (fun p => reaches (cutoff s) (lower p)) (contenders s)).

    Definition settle (swept : list point) (it : queue) : queue :=
      fold_left (fun it p => if reaches (limit it) (lower p) then scan [p] it else it) swept it.
  End Visit.

  Definition may_qualify (t : tree point) : bool :=
    negb (guarded q) ||
    match after q with
    | Some last => (fst last <=? farthest_raw m (bounds t) (from q))%Z
    | None => true
    end && may_admit q (rows t).

  Section Walk.
    Context {A : Type} (enters stops : tree A -> bool) (on_leaf on_coincident : list A -> queue -> queue).

    (** What the Rust does with a subtree that it takes off its stack. *)
    Definition resume (offset : option Z) (t : tree A) (descend : queue -> queue) (it : queue) :=
      if match offset with Some offset => reaches (limit it) (to_split m offset) | None => true end
         && reaches (limit it) (closest_raw m (bounds t) (from q))
      then if should_scan tune (length (rows t)) then on_leaf (rows t) it else descend it
      else it.

    Fixpoint descend (t : tree A) (it : queue) : queue :=
      if negb (enters t) then it else
      if stops t then on_leaf (rows t) it else
      match t with
      | Leaf _ leaf => on_leaf leaf it
      | Coincident _ coincident => on_coincident coincident it
      | Split _ axis at_ l r =>
        let offset := (at_ - value (from q) axis)%Z in
        if (offset <? 0)%Z then resume (Some offset) l (descend l) (descend r it)
        else resume (Some offset) r (descend r) (descend l it)
      end.

    Definition knn (t : tree A) : queue -> queue := resume None t (descend t).
  End Walk.

  Definition visit (it : queue) (one : segment_state) : queue :=
    let admit_row p := is_alive (dead one) p && passes q p in
    let whole := full (segment_of one) in
    if is_swept tune (length (rows whole)) then settle admit_row (sweep admit_row whole) it else
    match listed q, distinct (segment_of one), guarded q with
    | Some is_listed, _, _ =>
      let admit_listed p := is_listed p && admit_row p in
      let enters t := existsb is_listed (rows t) && may_qualify t in
      let stops t := is_few tune (length (filter is_listed (rows t))) in
      knn enters stops (scan admit_listed) (scan_coincident admit_listed) whole it
    | None, Some groups, false =>
      knn (fun _ => true) (fun _ => false) (scan_distinct admit_row) (scan_distinct admit_row) groups it
    | None, _, _ => knn may_qualify (fun _ => false) (scan admit_row) (scan_coincident admit_row) whole it
    end.

  Definition knn_search (forest : list segment_state) : list neighbor :=
    finish (fold_left visit forest {| candidates := []; limit := max_distance q |}).
End Search.

(** A query that the server would accept, with a filter that rules out only what it should. *)
Definition is_valid (dimensions : nat) (q : query) : Prop :=
  0 < k q /\ length (from q) = dimensions /\
  (forall some p, may_admit q some = false -> In p some -> passes q p = false) /\
  (forall is_listed p, listed q = Some is_listed -> passes q p = true -> is_listed p = true).
