(** What a search must give. It shares no test or order with the search, so a wrong comparison there
    cannot be repeated here unnoticed. Of [model.Search] it uses only the fields of a query. *)

From Nigh Require Export model.Search.

(** By distance, and then by id. *)
Definition comes_before (a b : Z * Z) : bool :=
  match (fst a ?= fst b)%Z with Lt => true | Eq => (snd a <? snd b)%Z | Gt => false end.

Section Specification.
  Context (m : metric) (q : query).

  Definition distance_and_id (p : point) : Z * Z := (distance m (coordinates p) (from q), id p).

  Definition is_too_far (p : point) : bool :=
    match max_distance q with Some most => (most <? fst (distance_and_id p))%Z | None => false end.

  Definition follows_after (p : point) : bool :=
    match after q with Some last => comes_before last (distance_and_id p) | None => true end.

  Definition qualifies (p : point) : bool := negb (is_too_far p) && follows_after p && passes q p.

  (** Keep the points that qualify, measure them, sort, and take k. *)
  Definition brute_force (points : list point) : list (Z * Z) :=
    firstn (k q) (insertion_sort comes_before (map distance_and_id (filter qualifies points))).
End Specification.
